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

	// R12 = bytes from a column of minima to its column of maxima.
	MOVBLZX node_points(AX), R12
	DECQ    R12
	ANDQ    R8, R12
	IMULQ   DX, R12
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

// KEYS sets Y1 to the keys of the distances at SI, with the tags in Y2.
#define KEYS \
	VMINPD  (SI), Y4, Y1 \
	VANDNPD Y1, Y5, Y1   \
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
	KEYS
	VMOVUPD Y1, (DI)
	VMINPD  Y1, Y0, Y0
	VPADDQ  Y3, Y2, Y2
	ADVANCE(loop)

last:
	KEYS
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

// TAKE broadcasts to Y the key of the entry at the lowest bit of R8, and clears the bit.
#define TAKE(X, Y) \
	TZCNTQ       R8, AX              \
	BLSRQ        R8, R8              \
	VMINSD       (R9)(AX*8), X4, X   \
	ADDQ         R10, AX             \
	VMOVQ        AX, X14             \
	VANDNPD      X, X5, X            \
	VORPD        X14, X, X           \
	VBROADCASTSD X, Y

// BELOW sets B to the keys one rank below those of the first vector, given the
// last vector in L. Y13 is zero.
#define BELOW(L, B) \
	VPERMPD  $0x90, L, B \
	VBLENDPD $1, Y13, B, B

// INSERT sets OUT to a vector of the list after K is inserted, given that
// vector before in OLD and the keys one rank below it in B. So each rank takes
// the middle one of the three, and nothing branches.
#define INSERT(K, B, OLD, OUT) \
	VMAXPD K, B, OUT \
	VMINPD OLD, OUT, OUT

// func offerAVX2(list *key, size int, d2 *float64, count, first int, bound float64)
TEXT ·offerAVX2(SB), NOSPLIT, $0-48
	MOVQ         list+0(FP), DI
	MOVQ         size+8(FP), DX
	LEAQ         (DI)(DX*8), DX
	MOVQ         d2+16(FP), R9
	MOVQ         count+24(FP), R11
	MOVQ         first+32(FP), R10
	VBROADCASTSD bound+40(FP), Y6
	VMOVSD       MAXKEY, X4
	VMOVSD       TAGMASK, X5
	VXORPD       Y13, Y13, Y13

block:
	// R8 gets a bit for each of up to 64 entries that is within the bound.
	MOVL    $64, BX
	CMPQ    R11, BX
	CMOVQLT R11, BX
	XORL    R8, R8
	XORL    CX, CX

compare:
	VCMPPD    $13, (R9)(CX*8), Y6, Y0
	VMOVMSKPD Y0, AX
	SHLXQ     CX, AX, AX
	ORQ       AX, R8
	ADDQ      $4, CX
	CMPQ      CX, BX
	JLT       compare
	BZHIQ     BX, R8, R8
	JEQ       next

pair:
	// Two keys go in with each pass over the list: Y0, and then Y1. Y2 and Y3
	// hold the previous vector before and after Y0 went in.
	TAKE(X0, Y0)
	VBROADCASTSD NOKEY, Y1
	TESTQ        R8, R8
	JEQ          merge
	TAKE(X1, Y1)

merge:
	VMOVUPD -32(DX), Y7
	BELOW(Y7, Y2)
	VMOVUPD -64(DX), Y8
	INSERT(Y0, Y8, Y7, Y9)
	BELOW(Y9, Y3)
	MOVQ    DI, SI

vectors:
	VMOVUPD (SI), Y7
	INSERT(Y0, Y2, Y7, Y8)
	INSERT(Y1, Y3, Y8, Y9)
	VMOVUPD Y9, (SI)
	VMOVUPD 32(SI), Y2
	INSERT(Y0, Y7, Y2, Y3)
	INSERT(Y1, Y8, Y3, Y9)
	VMOVUPD Y9, 32(SI)
	ADDQ    $64, SI
	CMPQ    SI, DX
	JCS     vectors
	TESTQ   R8, R8
	JNE     pair

next:
	ADDQ $512, R9
	ADDQ $64, R10
	SUBQ $64, R11
	JG   block
	VZEROUPPER
	RET

// func prefetch(n *node)
// It asks for at most 1 KB of entries; the processor follows a longer scan by itself.
TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVQ    n+0(FP), AX
	NODE
	MOVBLZX node_points(AX), BX
	DECQ    BX
	ANDQ    R8, BX
	ADDQ    R8, BX
	IMULQ   DX, BX
	SHRQ    $1, DX
	ADDQ    DX, BX
	MOVL    $1024, DX
	CMPQ    BX, DX
	CMOVQGT DX, BX
	ADDQ    SI, BX

line:
	PREFETCHT0 (SI)
	ADDQ       $64, SI
	CMPQ       SI, BX
	JCS        line
	RET
