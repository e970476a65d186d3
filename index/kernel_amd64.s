//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Each kernel is defined by its twin in kernel.go. None uses a fused
// multiply-add, whose result would differ in the last bit.

DATA laneIndex<>+0(SB)/8, $0
DATA laneIndex<>+8(SB)/8, $1
DATA laneIndex<>+16(SB)/8, $2
DATA laneIndex<>+24(SB)/8, $3
GLOBL laneIndex<>(SB), RODATA|NOPTR, $32

DATA constants<>+0(SB)/8, $const_maxKey
DATA constants<>+8(SB)/8, $const_noKey
DATA constants<>+16(SB)/8, $const_tagMask
DATA constants<>+24(SB)/8, $const_lanes
GLOBL constants<>(SB), RODATA|NOPTR, $32

#define MAXKEY  constants<>+0(SB)
#define NOKEY   constants<>+8(SB)
#define TAGMASK constants<>+16(SB)
#define LANES   constants<>+24(SB)

// REDUCE folds the four lanes of Y into the first of X, its lower half.
#define REDUCE(OP, Y, X) \
	VEXTRACTF128 $1, Y, X14 \
	OP           X14, X, X  \
	VPERMILPD    $1, X, X14 \
	OP           X14, X, X

// NODE loads the node at AX: SI = data, CX = count, DX = bytes in a column,
// R8 = dimensions.
#define NODE \
	MOVQ    node_data(AX), SI   \
	MOVWLZX node_count(AX), CX  \
	MOVWLZX node_stride(AX), DX \
	SHLQ    $3, DX              \
	MOVBLZX node_dim(AX), R8

// TOMAXIMA sets R, after NODE, to the bytes from a column of minima to its
// column of maxima: 0 for points.
#define TOMAXIMA(R) \
	MOVBLZX node_points(AX), R \
	DECQ    R                  \
	ANDQ    R8, R              \
	IMULQ   DX, R

// ADVANCE moves SI and DI to the next four entries, and loops while there are any.
#define ADVANCE(label) \
	ADDQ $32, SI \
	ADDQ $32, DI \
	SUBQ $4, CX  \
	JG   label

// POINT sets T to the squared difference between the coordinates at M and in Q.
#define POINT(M, Q, T) \
	VSUBPD M, Q, T \
	VMULPD T, T, T

// GAP sets T to the squared gap between the intervals at MIN..MAX and in LO..HI.
// Y13 is zero.
#define GAP(MIN, MAX, LO, HI, T) \
	VMOVUPD MIN, T       \
	VSUBPD  HI, T, T     \
	VSUBPD  MAX, LO, Y14 \
	VMAXPD  Y14, T, T    \
	VMAXPD  Y13, T, T    \
	VMULPD  T, T, T

// func pointDist2AVX2(n *node, p, out *float64)
TEXT ·pointDist2AVX2(SB), NOSPLIT, $0-24
	MOVQ n+0(FP), AX
	MOVQ p+8(FP), BX
	MOVQ out+16(FP), DI
	NODE
	CMPQ R8, $2
	JNE  any
	VBROADCASTSD (BX), Y2
	VBROADCASTSD 8(BX), Y3

plane:
	POINT((SI), Y2, Y0)
	POINT((SI)(DX*1), Y3, Y1)
	VADDPD  Y1, Y0, Y0
	VMOVUPD Y0, (DI)
	ADVANCE(plane)
	VZEROUPPER
	RET

any:
	// Sixteen entries at a time while there are so many, to load each
	// coordinate of p less often.
	CMPQ   CX, $12
	JLE    rest
	VXORPD Y0, Y0, Y0
	VXORPD Y1, Y1, Y1
	VXORPD Y2, Y2, Y2
	VXORPD Y3, Y3, Y3
	MOVQ   SI, R9
	XORL   R10, R10

wideAxis:
	VBROADCASTSD (BX)(R10*8), Y8
	POINT((R9), Y8, Y4)
	POINT(32(R9), Y8, Y5)
	POINT(64(R9), Y8, Y6)
	POINT(96(R9), Y8, Y7)
	VADDPD  Y4, Y0, Y0
	VADDPD  Y5, Y1, Y1
	VADDPD  Y6, Y2, Y2
	VADDPD  Y7, Y3, Y3
	ADDQ    DX, R9
	INCQ    R10
	CMPQ    R10, R8
	JLT     wideAxis
	VMOVUPD Y0, (DI)
	VMOVUPD Y1, 32(DI)
	VMOVUPD Y2, 64(DI)
	VMOVUPD Y3, 96(DI)
	ADDQ    $128, SI
	ADDQ    $128, DI
	SUBQ    $16, CX
	JG      any
	VZEROUPPER
	RET

rest:
	VXORPD Y0, Y0, Y0
	MOVQ   SI, R9
	XORL   R10, R10

axis:
	VBROADCASTSD (BX)(R10*8), Y8
	POINT((R9), Y8, Y4)
	VADDPD  Y4, Y0, Y0
	ADDQ    DX, R9
	INCQ    R10
	CMPQ    R10, R8
	JLT     axis
	VMOVUPD Y0, (DI)
	ADVANCE(rest)
	VZEROUPPER
	RET

// func minDist2AVX2(n *node, lo, hi, out *float64)
TEXT ·minDist2AVX2(SB), NOSPLIT, $0-32
	MOVQ   n+0(FP), AX
	MOVQ   lo+8(FP), BX
	MOVQ   hi+16(FP), R11
	MOVQ   out+24(FP), DI
	NODE
	VXORPD Y13, Y13, Y13

	TOMAXIMA(R12)
	LEAQ    -2(R8), AX
	CMPQ    AX, $1
	JHI     any

	VBROADCASTSD (BX), Y2
	VBROADCASTSD (R11), Y3
	VBROADCASTSD 8(BX), Y4
	VBROADCASTSD 8(R11), Y5
	TESTQ        AX, AX
	JNE          space

plane:
	LEAQ    (SI)(R12*1), R9
	GAP((SI), (R9), Y2, Y3, Y0)
	GAP((SI)(DX*1), (R9)(DX*1), Y4, Y5, Y1)
	VADDPD  Y1, Y0, Y0
	VMOVUPD Y0, (DI)
	ADVANCE(plane)
	VZEROUPPER
	RET

space:
	VBROADCASTSD 16(BX), Y6
	VBROADCASTSD 16(R11), Y7

spaceLoop:
	LEAQ    (SI)(R12*1), R9
	GAP((SI), (R9), Y2, Y3, Y0)
	GAP((SI)(DX*1), (R9)(DX*1), Y4, Y5, Y1)
	VADDPD  Y1, Y0, Y0
	GAP((SI)(DX*2), (R9)(DX*2), Y6, Y7, Y1)
	VADDPD  Y1, Y0, Y0
	VMOVUPD Y0, (DI)
	ADVANCE(spaceLoop)
	VZEROUPPER
	RET

any:
	VXORPD Y0, Y0, Y0
	MOVQ   SI, R9
	XORL   R10, R10

axis:
	VBROADCASTSD (BX)(R10*8), Y2
	VBROADCASTSD (R11)(R10*8), Y3
	GAP((R9), (R9)(R12*1), Y2, Y3, Y1)
	VADDPD  Y1, Y0, Y0
	ADDQ    DX, R9
	INCQ    R10
	CMPQ    R10, R8
	JLT     axis
	VMOVUPD Y0, (DI)
	ADVANCE(any)
	VZEROUPPER
	RET

// func extremesAVX2(lo, hi *float64, count int) (least, greatest float64)
// count is at least 4. The last vector overlaps the one before it.
TEXT ·extremesAVX2(SB), NOSPLIT, $0-40
	MOVQ    lo+0(FP), SI
	MOVQ    hi+8(FP), DI
	MOVQ    count+16(FP), CX
	VMOVUPD -32(SI)(CX*8), Y0
	VMOVUPD -32(DI)(CX*8), Y1
	SUBQ    $3, CX

loop:
	VMINPD (SI), Y0, Y0
	VMAXPD (DI), Y1, Y1
	ADVANCE(loop)
	REDUCE(VMINPD, Y0, X0)
	REDUCE(VMAXPD, Y1, X1)
	VMOVSD X0, least+24(FP)
	VMOVSD X1, greatest+32(FP)
	VZEROUPPER
	RET

// TAG turns the distances in Y1 into keys, with the tags in Y2.
#define TAG \
	VMINPD  Y1, Y4, Y1 \
	VANDNPD Y1, Y5, Y1 \
	VORPD   Y2, Y1, Y1

// func makeKeysAVX2(d2 *float64, count int, keys *key) key
TEXT ·makeKeysAVX2(SB), NOSPLIT, $0-32
	MOVQ         d2+0(FP), SI
	MOVQ         count+8(FP), CX
	MOVQ         keys+16(FP), DI
	VPBROADCASTQ count+8(FP), Y7
	VMOVDQU      laneIndex<>(SB), Y2
	VPBROADCASTQ LANES, Y3
	VBROADCASTSD MAXKEY, Y4
	VBROADCASTSD TAGMASK, Y5
	VBROADCASTSD NOKEY, Y6
	VMOVAPD      Y6, Y0
	SUBQ         $4, CX
	JLE          last

loop:
	VMOVUPD (SI), Y1
	TAG
	VMOVUPD Y1, (DI)
	VMINPD  Y1, Y0, Y0
	VPADDQ  Y3, Y2, Y2
	ADVANCE(loop)

last:
	VMOVUPD (SI), Y1
	TAG
	VPCMPGTQ  Y2, Y7, Y7
	VBLENDVPD Y7, Y1, Y6, Y1
	VMOVUPD   Y1, (DI)
	VMINPD    Y1, Y0, Y0
	REDUCE(VMINPD, Y0, X0)
	VMOVSD    X0, ret+24(FP)
	VZEROUPPER
	RET

// func nextKeyAVX2(keys *key, count int, last key) key
TEXT ·nextKeyAVX2(SB), NOSPLIT, $0-32
	MOVQ         keys+0(FP), SI
	MOVQ         count+8(FP), CX
	VBROADCASTSD last+16(FP), Y2
	VBROADCASTSD NOKEY, Y0

loop:
	// A key up to last becomes NaN, for which VMINPD gives its other operand.
	VMOVUPD (SI), Y1
	VCMPPD  $2, Y2, Y1, Y3
	VORPD   Y3, Y1, Y1
	VMINPD  Y0, Y1, Y0
	ADDQ    $32, SI
	SUBQ    $4, CX
	JG      loop
	REDUCE(VMINPD, Y0, X0)
	VMOVSD  X0, ret+24(FP)
	VZEROUPPER
	RET

// CLAMPED sets T to the squared distance from Q to the interval at MIN..MAX.
// It gives the same bits as GAP.
#define CLAMPED(MIN, MAX, Q, T) \
	VMAXPD MIN, Q, T \
	VMINPD MAX, T, T \
	VSUBPD Q, T, T   \
	VMULPD T, T, T

// KEEP stores the keys in Y1, and keeps the least of each lane in Y0 and the
// next in Y8.
#define KEEP \
	VMOVUPD Y1, (DI)    \
	VMAXPD  Y1, Y0, Y14 \
	VMINPD  Y1, Y0, Y0  \
	VMINPD  Y14, Y8, Y8

// STEP finishes a vector of nodeKeysAVX2 and loops, unless it is the last.
#define STEP(label) \
	TAG               \
	SUBQ   $4, CX     \
	JLE    last       \
	KEEP              \
	VPADDQ Y3, Y2, Y2 \
	ADDQ   $32, SI    \
	ADDQ   $32, BX    \
	ADDQ   $32, DI    \
	JMP    label

// FOLD merges the least two in X0 and X8 with those in X1 and X9.
#define FOLD \
	VMAXPD X1, X0, X14 \
	VMINPD X1, X0, X0  \
	VMINPD X9, X8, X8  \
	VMINPD X14, X8, X8

// func nodeKeysAVX2(n *node, p *float64, keys *key, firstTag int) (first, second key)
TEXT ·nodeKeysAVX2(SB), NOSPLIT, $0-48
	MOVQ         n+0(FP), AX
	MOVQ         p+8(FP), R11
	MOVQ         keys+16(FP), DI
	NODE
	VMOVQ        CX, X7
	VPBROADCASTQ X7, Y7
	VPBROADCASTQ firstTag+24(FP), Y2
	VPADDQ       Y2, Y7, Y7
	VPADDQ       laneIndex<>(SB), Y2, Y2
	VPBROADCASTQ LANES, Y3
	VBROADCASTSD MAXKEY, Y4
	VBROADCASTSD TAGMASK, Y5
	VBROADCASTSD NOKEY, Y6
	VMOVAPD      Y6, Y0
	VMOVAPD      Y6, Y8

	// SI runs along the minima, and BX along the maxima.
	TOMAXIMA(BX)
	ADDQ         SI, BX
	LEAQ         -2(R8), AX
	CMPQ         AX, $1
	JHI          any
	VBROADCASTSD (R11), Y10
	VBROADCASTSD 8(R11), Y11
	JEQ          space

plane:
	CLAMPED((SI), (BX), Y10, Y1)
	CLAMPED((SI)(DX*1), (BX)(DX*1), Y11, Y9)
	VADDPD Y9, Y1, Y1
	STEP(plane)

space:
	VBROADCASTSD 16(R11), Y12
	CLAMPED((SI), (BX), Y10, Y1)
	CLAMPED((SI)(DX*1), (BX)(DX*1), Y11, Y9)
	VADDPD       Y9, Y1, Y1
	CLAMPED((SI)(DX*2), (BX)(DX*2), Y12, Y9)
	VADDPD       Y9, Y1, Y1
	STEP(space)

any:
	VXORPD Y1, Y1, Y1
	XORL   R9, R9
	XORL   R10, R10

axis:
	VBROADCASTSD (R11)(R10*8), Y10
	CLAMPED((SI)(R9*1), (BX)(R9*1), Y10, Y9)
	VADDPD       Y9, Y1, Y1
	ADDQ         DX, R9
	INCQ         R10
	CMPQ         R10, R8
	JLT          axis
	STEP(any)

last:
	VPCMPGTQ     Y2, Y7, Y7
	VBLENDVPD    Y7, Y1, Y6, Y1
	KEEP
	VEXTRACTF128 $1, Y0, X1
	VEXTRACTF128 $1, Y8, X9
	FOLD
	VPERMILPD    $1, X0, X1
	VPERMILPD    $1, X8, X9
	FOLD
	VMOVSD       X0, first+32(FP)
	VMOVSD       X8, second+40(FP)
	VZEROUPPER
	RET

// func countWithinAVX2(d2 *float64, count int, bound float64) int
TEXT ·countWithinAVX2(SB), NOSPLIT, $0-32
	MOVQ         d2+0(FP), SI
	MOVQ         count+8(FP), CX
	VBROADCASTSD bound+16(FP), Y2
	VPXOR        Y0, Y0, Y0

loop:
	VCMPPD $13, (SI), Y2, Y1
	VPSUBQ Y1, Y0, Y0
	ADDQ   $32, SI
	SUBQ   $4, CX
	JG     loop
	REDUCE(VPADDQ, Y0, X0)
	VMOVQ  X0, ret+24(FP)
	VZEROUPPER
	RET

// func keysWithinAVX2(d2 *float64, count int, bound float64, keys *key) int
TEXT ·keysWithinAVX2(SB), NOSPLIT, $0-40
	MOVQ         d2+0(FP), SI
	MOVQ         count+8(FP), CX
	VBROADCASTSD bound+16(FP), Y6
	MOVQ         keys+24(FP), DI
	VMOVDQU      laneIndex<>(SB), Y2
	VPBROADCASTQ LANES, Y3
	VBROADCASTSD MAXKEY, Y4
	VBROADCASTSD TAGMASK, Y5
	LEAQ         ·packLanes(SB), R8
	XORL         BX, BX

loop:
	VMOVUPD   (SI), Y1
	VCMPPD    $13, Y1, Y6, Y0
	VMOVMSKPD Y0, AX
	TAG
	SHLL      $5, AX
	VMOVDQU   (R8)(AX*1), Y0
	VPERMD    Y1, Y0, Y1
	VMOVDQU   Y1, (DI)(BX*8)
	POPCNTL   AX, AX
	ADDQ      AX, BX
	VPADDQ    Y3, Y2, Y2
	ADDQ      $32, SI
	SUBQ      $4, CX
	JG        loop
	MOVQ      BX, ret+32(FP)
	VZEROUPPER
	RET

// BELOW adds one to each lane of COUNT whose key in K is above the key in Y8.
#define BELOW(K, COUNT) \
	VCMPPD $1, K, Y8, Y9 \
	VPSUBQ Y9, COUNT, COUNT

// func sortKeysAVX2(keys *key, count int, sorted *key)
// A key's place is the number of keys below it. Sixteen are placed at a time.
TEXT ·sortKeysAVX2(SB), NOSPLIT, $128-24
	MOVQ keys+0(FP), SI
	MOVQ count+8(FP), CX
	MOVQ sorted+16(FP), DI
	MOVQ SI, R8
	LEAQ (SI)(CX*8), R9

block:
	VMOVUPD (R8), Y0
	VMOVUPD 32(R8), Y1
	VMOVUPD 64(R8), Y2
	VMOVUPD 96(R8), Y3
	VPXOR   Y4, Y4, Y4
	VPXOR   Y5, Y5, Y5
	VPXOR   Y6, Y6, Y6
	VPXOR   Y7, Y7, Y7
	MOVQ    SI, AX

compare:
	VBROADCASTSD (AX), Y8
	BELOW(Y0, Y4)
	BELOW(Y1, Y5)
	BELOW(Y2, Y6)
	BELOW(Y3, Y7)
	ADDQ         $8, AX
	CMPQ         AX, R9
	JCS          compare
	VMOVDQU      Y4, (SP)
	VMOVDQU      Y5, 32(SP)
	VMOVDQU      Y6, 64(SP)
	VMOVDQU      Y7, 96(SP)
	XORL         BX, BX

place:
	MOVQ (SP)(BX*8), AX
	MOVQ (R8), DX
	MOVQ DX, (DI)(AX*8)
	ADDQ $8, R8
	CMPQ R8, R9
	JCC  done
	INCL BX
	CMPL BX, $16
	JLT  place
	JMP  block

done:
	VZEROUPPER
	RET

// LINES prefetches four cache lines from an offset past SI.
#define LINES(offset) \
	PREFETCHT0 (offset)(SI)     \
	PREFETCHT0 (offset+64)(SI)  \
	PREFETCHT0 (offset+128)(SI) \
	PREFETCHT0 (offset+192)(SI)

// func prefetch(n *node)
// The sizes are those of nodes of DefaultFanout in two and three dimensions.
// The processor follows a longer scan by itself.
TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVQ       n+0(FP), AX
	MOVQ       node_data(AX), SI
	LINES(0)
	LINES(256)
	PREFETCHT0 512(SI)
	PREFETCHT0 576(SI)
	CMPB       node_points(AX), $0
	JEQ        boxes
	CMPB       node_dim(AX), $2
	JLS        done
	LINES(640)
	RET

boxes:
	LINES(640)
	PREFETCHT0 896(SI)
	PREFETCHT0 960(SI)
	MOVQ       node_kids(AX), SI
	TESTQ      SI, SI
	JEQ        done
	LINES(0)
	LINES(256)
	LINES(512)

done:
	RET
