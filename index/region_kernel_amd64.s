//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Each kernel is defined by its twin in region_kernel.go. They take four entries
// at a time, from the last to the first, and shift their bits into R12 and R13.

#define LESS_OR_EQUAL    $0x12
#define GREATER_OR_EQUAL $0x1d

// BLOCK loads the block at AX: SI = its first entries, CX = its last, DX = bytes in a
// column, R8 = dimensions, R11 = bytes from a minimum to its maximum.
#define BLOCK \
	MOVQ block_coords(AX), SI  \
	MOVQ block_count(AX), CX   \
	DECQ CX                    \
	ANDQ $-4, CX               \
	LEAQ (SI)(CX*8), CX        \
	MOVQ block_stride(AX), DX  \
	SHLQ $3, DX                \
	MOVQ block_dim(AX), R8     \
	MOVQ block_maxima(AX), R11 \
	SHLQ $3, R11               \
	XORL R12, R12              \
	XORL R13, R13

// AXES starts on the four entries at CX: R9 = their column, DI = the region's numbers
// for that axis, R10 = the axes that are left.
#define AXES \
	MOVQ CX, R9 \
	MOVQ BX, DI \
	MOVQ R8, R10

// NEXTAXIS moves on by so many bytes of the region, and loops while there are axes.
#define NEXTAXIS(BYTES, label) \
	ADDQ DX, R9    \
	ADDQ BYTES, DI \
	DECQ R10       \
	JNZ  label

// COLLECT takes the results in Y0 and Y1, and loops while there are entries.
#define COLLECT(label) \
	VMOVMSKPD Y0, AX  \
	SHLQ      $4, R12 \
	ORQ       AX, R12 \
	VMOVMSKPD Y1, AX  \
	SHLQ      $4, R13 \
	ORQ       AX, R13 \
	SUBQ      $32, CX \
	CMPQ      CX, SI  \
	JAE       label

// SIDE clears the lanes of M in which X does not compare so with the number at that offset.
#define SIDE(OFFSET, COMPARISON, X, M) \
	VBROADCASTSD OFFSET(DI), Y4        \
	VCMPPD       COMPARISON, Y4, X, Y4 \
	VANDPD       Y4, M, M

// func boxMasksAVX2(b *block, sides *float64) (possible, certain uint64)
TEXT ·boxMasksAVX2(SB), NOSPLIT, $0-32
	MOVQ b+0(FP), AX
	MOVQ sides+8(FP), BX
	BLOCK

entries:
	AXES
	VPCMPEQD Y0, Y0, Y0
	VPCMPEQD Y1, Y1, Y1

axis:
	VMOVUPD (R9), Y2
	VMOVUPD (R9)(R11*1), Y3
	SIDE(0, GREATER_OR_EQUAL, Y3, Y0)
	SIDE(8, LESS_OR_EQUAL, Y2, Y0)
	SIDE(16, GREATER_OR_EQUAL, Y2, Y1)
	SIDE(24, LESS_OR_EQUAL, Y3, Y1)
	NEXTAXIS($32, axis)
	COLLECT(entries)
	MOVQ R12, possible+16(FP)
	MOVQ R13, certain+24(FP)
	VZEROUPPER
	RET

// func ballMasksAVX2(b *block, centre *float64, inner2, outer2 float64) (possible, certain uint64)
TEXT ·ballMasksAVX2(SB), NOSPLIT, $0-48
	MOVQ         b+0(FP), AX
	MOVQ         centre+8(FP), BX
	VBROADCASTSD inner2+16(FP), Y8
	VBROADCASTSD outer2+24(FP), Y9
	VXORPD       Y10, Y10, Y10
	BLOCK
	TESTQ        R11, R11
	JZ           points

boxes:
	AXES
	VXORPD Y0, Y0, Y0
	VXORPD Y1, Y1, Y1

boxAxis:
	VBROADCASTSD (DI), Y4
	VMOVUPD      (R9), Y2
	VSUBPD       Y4, Y2, Y2
	VSUBPD       (R9)(R11*1), Y4, Y3
	VMAXPD       Y2, Y3, Y4
	VMINPD       Y2, Y3, Y5
	VMAXPD       Y10, Y4, Y4
	VMULPD       Y4, Y4, Y4
	VMULPD       Y5, Y5, Y5
	VADDPD       Y4, Y0, Y0
	VADDPD       Y5, Y1, Y1
	NEXTAXIS($8, boxAxis)
	VCMPPD       LESS_OR_EQUAL, Y9, Y0, Y0
	VCMPPD       LESS_OR_EQUAL, Y8, Y1, Y1
	COLLECT(boxes)
	JMP          done

points:
	AXES
	VXORPD Y0, Y0, Y0

pointAxis:
	VBROADCASTSD (DI), Y4
	VSUBPD       (R9), Y4, Y4
	VMULPD       Y4, Y4, Y4
	VADDPD       Y4, Y0, Y0
	NEXTAXIS($8, pointAxis)
	VCMPPD       LESS_OR_EQUAL, Y8, Y0, Y1
	VCMPPD       LESS_OR_EQUAL, Y9, Y0, Y0
	COLLECT(points)

done:
	MOVQ R12, possible+32(FP)
	MOVQ R13, certain+40(FP)
	VZEROUPPER
	RET
