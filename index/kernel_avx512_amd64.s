//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// These kernels take a group of 32 values at once, in four vectors, with masks in place of
// branches on the count. Each is defined by its twin in kernel.go. They use only Z16 to Z31,
// which SSE code cannot reach, and so need no VZEROUPPER.

DATA laneIndex<>+0(SB)/8, $0
DATA laneIndex<>+8(SB)/8, $1
DATA laneIndex<>+16(SB)/8, $2
DATA laneIndex<>+24(SB)/8, $3
DATA laneIndex<>+32(SB)/8, $4
DATA laneIndex<>+40(SB)/8, $5
DATA laneIndex<>+48(SB)/8, $6
DATA laneIndex<>+56(SB)/8, $7
GLOBL laneIndex<>(SB), RODATA|NOPTR, $64

DATA constants<>+0(SB)/8, $const_maxKey
DATA constants<>+8(SB)/8, $const_noKey
DATA constants<>+16(SB)/8, $const_tagMask
DATA constants<>+24(SB)/8, $8
GLOBL constants<>(SB), RODATA|NOPTR, $32

#define MAXKEY  constants<>+0(SB)
#define NOKEY   constants<>+8(SB)
#define TAGMASK constants<>+16(SB)
#define EIGHT   constants<>+24(SB)

// MASKS sets K1 to K4 to the lanes of a group that are among the first CX. It changes R12 and R13.
#define MASKS \
	MOVL     $const_group, R12 \
	CMPQ     CX, R12           \
	CMOVQLT  CX, R12           \
	MOVQ     $-1, R13          \
	BZHIQ    R12, R13, R13     \
	KMOVD    R13, K1           \
	KSHIFTRD $8, K1, K2        \
	KSHIFTRD $16, K1, K3       \
	KSHIFTRD $24, K1, K4

// EACH applies OP to each vector of a group, with its offset, its mask, its register and a spare one.
#define EACH(OP) \
	OP(0, K1, Z16, Z20)   \
	OP(64, K2, Z17, Z21)  \
	OP(128, K3, Z18, Z22) \
	OP(192, K4, Z19, Z23)

#define CLEAR(at, K, V, T) VPXORQ V, V, V
#define STORE(at, K, V, T) VMOVUPD V, at(DI)

// NODE loads the node at AX: SI = data, CX = count, DX = bytes in a column, R8 = dimensions.
#define NODE \
	MOVQ    node_data(AX), SI   \
	MOVWLZX node_count(AX), CX  \
	MOVWLZX node_stride(AX), DX \
	SHLQ    $3, DX              \
	MOVBLZX node_dim(AX), R8

// POINT adds to V the squared difference between the coordinates at SI and in Z24.
#define POINT(at, K, V, T) \
	VSUBPD.Z at(SI), Z24, K, T \
	VMULPD   T, T, T           \
	VADDPD   T, V, V

// BOX adds to V the squared distance from Z24 to the intervals with minima at SI and maxima at SI+BX.
#define BOX(at, K, V, T) \
	VMAXPD.Z at(SI), Z24, K, T     \
	VMINPD.Z at(SI)(BX*1), T, K, T \
	VSUBPD   Z24, T, T             \
	VMULPD   T, T, T               \
	VADDPD   T, V, V

// MEASURE sums OP over the axes of a node, for the point at R11.
#define MEASURE(OP, label) \
label:                      \
	VBROADCASTSD (R11), Z24 \
	EACH(OP)                \
	ADDQ         DX, SI     \
	ADDQ         $8, R11    \
	DECQ         R8         \
	JNE          label

// func pointDist2AVX512(n *node, p, out *float64)
TEXT ·pointDist2AVX512(SB), NOSPLIT, $0-24
	MOVQ n+0(FP), AX
	MOVQ p+8(FP), R11
	MOVQ out+16(FP), DI
	NODE
	MASKS
	EACH(CLEAR)
	MEASURE(POINT, axis)
	EACH(STORE)
	RET

// TAGS readies TAG, whose first tag is in each lane of Z25.
#define TAGS \
	VPADDQ       laneIndex<>(SB), Z25, Z25 \
	VPBROADCASTQ EIGHT, Z26                \
	VPBROADCASTQ MAXKEY, Z27               \
	VPBROADCASTQ TAGMASK, Z28

// TAG turns the distances in V into keys. 0xb8 is the truth table that takes
// the bits of the mask from the tags, and the others from V.
#define TAG(V) \
	VPMINUQ    Z27, V, V          \
	VPTERNLOGQ $0xb8, Z25, Z28, V \
	VPADDQ     Z26, Z25, Z25

// KEYS is TAG, with the noKey of Z29 in the lanes past the count.
#define KEYS(at, K, V, T) \
	TAG(V) \
	VPBLENDMQ V, Z29, K, V

// FOLD merges the least two of each lane, in A1 and A2, with those in B1 and B2.
#define FOLD(A1, A2, B1, B2, T) \
	VPMAXUQ B1, A1, T  \
	VPMINUQ B1, A1, A1 \
	VPMINUQ B2, A2, A2 \
	VPMINUQ T, A2, A2

// func nodeKeysAVX512(n *node, p *float64, keys *key, firstTag int) (first, second key)
TEXT ·nodeKeysAVX512(SB), NOSPLIT, $0-48
	MOVQ         n+0(FP), AX
	MOVQ         p+8(FP), R11
	MOVQ         keys+16(FP), DI
	VPBROADCASTQ firstTag+24(FP), Z25
	VPBROADCASTQ NOKEY, Z29
	TAGS
	NODE
	MASKS
	EACH(CLEAR)
	CMPB         node_points(AX), $0
	JEQ          boxes
	MEASURE(POINT, pointAxis)
	JMP          keys

boxes:
	MOVQ  DX, BX
	IMULQ R8, BX
	MEASURE(BOX, boxAxis)

keys:
	EACH(KEYS)
	EACH(STORE)
	VPMAXUQ       Z17, Z16, Z20
	VPMINUQ       Z17, Z16, Z16
	VPMAXUQ       Z19, Z18, Z21
	VPMINUQ       Z19, Z18, Z17
	FOLD(Z16, Z20, Z17, Z21, Z22)
	VEXTRACTI64X4 $1, Z16, Y17
	VEXTRACTI64X4 $1, Z20, Y21
	FOLD(Y16, Y20, Y17, Y21, Y22)
	VEXTRACTI64X2 $1, Y16, X17
	VEXTRACTI64X2 $1, Y20, X21
	FOLD(X16, X20, X17, X21, X22)
	VPSHUFD       $0x4e, X16, X17
	VPSHUFD       $0x4e, X20, X21
	FOLD(X16, X20, X17, X21, X22)
	VMOVQ         X16, first+32(FP)
	VMOVQ         X20, second+40(FP)
	RET

// AFTER sets V to the keys at SI that come after the one in Z24, and to the noKey of Z29 elsewhere.
#define AFTER(at, K, V, T) \
	VMOVDQU64.Z at(SI), K, T   \
	VPCMPUQ     $6, Z24, T, K  \
	VPBLENDMQ   T, Z29, K, V

// func nextKeyAVX512(keys *key, count int, last key) key
TEXT ·nextKeyAVX512(SB), NOSPLIT, $0-32
	MOVQ          keys+0(FP), SI
	MOVQ          count+8(FP), CX
	VPBROADCASTQ  last+16(FP), Z24
	VPBROADCASTQ  NOKEY, Z29
	MASKS
	EACH(AFTER)
	VPMINUQ       Z17, Z16, Z16
	VPMINUQ       Z19, Z18, Z18
	VPMINUQ       Z18, Z16, Z16
	VEXTRACTI64X4 $1, Z16, Y17
	VPMINUQ       Y17, Y16, Y16
	VEXTRACTI64X2 $1, Y16, X17
	VPMINUQ       X17, X16, X16
	VPSHUFD       $0x4e, X16, X17
	VPMINUQ       X17, X16, X16
	VMOVQ         X16, ret+24(FP)
	RET

// NEXTGROUP moves SI on, and loops while CX has values left.
#define NEXTGROUP(label) \
	ADDQ $(8*const_group), SI \
	SUBQ $const_group, CX     \
	JG   label

// COUNT adds to BX how many of the values at SI are at most Z24, and leaves their lanes in K.
#define COUNT(at, K, V, T) \
	VCMPPD  $13, at(SI), Z24, K, K \
	KMOVB   K, AX                  \
	POPCNTL AX, AX                 \
	ADDQ    AX, BX

// func countWithinAVX512(d2 *float64, count int, bound float64) int
TEXT ·countWithinAVX512(SB), NOSPLIT, $0-32
	MOVQ         d2+0(FP), SI
	MOVQ         count+8(FP), CX
	VBROADCASTSD bound+16(FP), Z24
	XORL         BX, BX

loop:
	MASKS
	EACH(COUNT)
	NEXTGROUP(loop)
	MOVQ BX, ret+24(FP)
	RET

// PACK is COUNT, and appends the keys of those values to the BX at DI.
#define PACK(at, K, V, T) \
	VMOVUPD.Z     at(SI), K, V   \
	TAG(V)                       \
	LEAQ          (DI)(BX*8), DX \
	COUNT(at, K, V, T)           \
	VPCOMPRESSQ.Z V, K, T        \
	VMOVDQU64     T, (DX)

// func keysWithinAVX512(d2 *float64, count int, bound float64, keys *key) int
TEXT ·keysWithinAVX512(SB), NOSPLIT, $0-40
	MOVQ         d2+0(FP), SI
	MOVQ         count+8(FP), CX
	VBROADCASTSD bound+16(FP), Z24
	MOVQ         keys+24(FP), DI
	VPXORQ       Z25, Z25, Z25
	TAGS
	XORL         BX, BX

loop:
	MASKS
	EACH(PACK)
	NEXTGROUP(loop)
	MOVQ BX, ret+32(FP)
	RET

// A sorting network (Batcher 1968) orders a group with no branch. ORDER puts the lesser of each
// pair of lanes in A, and EXCHANGE does so for the pairs within V, which T has swapped. The lanes
// in K take the greater.
#define ORDER(A, B) \
	VPMAXUQ   B, A, Z20 \
	VPMINUQ   B, A, A   \
	VMOVDQA64 Z20, B

#define EXCHANGE(K, V, T) \
	VPMINUQ   T, V, Z24    \
	VPMAXUQ   T, V, K, Z24 \
	VMOVDQA64 Z24, V

// These pair the lanes that are 1, 2 and 4 apart, and those that mirror each other in a run of 4 and of 8.
#define APART1(at, K, V, T) \
	VPSHUFD $0x4e, V, T \
	EXCHANGE(K5, V, T)

#define APART2(at, K, V, T) \
	VPERMQ $0x4e, V, T \
	EXCHANGE(K6, V, T)

#define APART4(at, K, V, T) \
	VSHUFI64X2 $0x4e, V, V, T \
	EXCHANGE(K7, V, T)

#define MIRROR4(at, K, V, T) \
	VPERMQ $0x1b, V, T \
	EXCHANGE(K6, V, T)

#define MIRROR8(at, K, V, T) \
	VPERMQ V, Z30, T \
	EXCHANGE(K7, V, T)

#define REVERSE(V) VPERMQ V, Z30, V

// MERGE8 sorts each vector, whose keys rise and then fall.
#define MERGE8 \
	EACH(APART4) \
	EACH(APART2) \
	EACH(APART1)

// PADDED loads keys, with the noKey of Z29 in the lanes past the count.
#define PADDED(at, K, V, T) VPBLENDMQ at(SI), Z29, K, V

// func sortKeysAVX512(keys *key, count int, sorted *key)
TEXT ·sortKeysAVX512(SB), NOSPLIT, $0-24
	MOVQ         keys+0(FP), SI
	MOVQ         count+8(FP), CX
	MOVQ         sorted+16(FP), DI
	VPBROADCASTQ NOKEY, Z29
	MOVL         $7, AX
	VPBROADCASTQ AX, Z30
	VPXORQ       laneIndex<>(SB), Z30, Z30
	MOVL         $0xf0ccaa, AX
	KMOVD        AX, K5
	KSHIFTRD     $8, K5, K6
	KSHIFTRD     $16, K5, K7
	MASKS
	EACH(PADDED)

	// Runs of 2, 4 and 8.
	EACH(APART1)
	EACH(MIRROR4)
	EACH(APART1)
	EACH(MIRROR8)
	EACH(APART2)
	EACH(APART1)

	// Runs of 16.
	REVERSE(Z17)
	REVERSE(Z19)
	ORDER(Z16, Z17)
	ORDER(Z18, Z19)
	MERGE8

	// The run of 32.
	REVERSE(Z18)
	REVERSE(Z19)
	ORDER(Z16, Z19)
	ORDER(Z17, Z18)
	ORDER(Z16, Z17)
	ORDER(Z18, Z19)
	MERGE8
	EACH(STORE)
	RET
