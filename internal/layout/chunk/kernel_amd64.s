//go:build !purego && !race

#include "textflag.h"

// The bytes 0 to 63.
DATA lanes<>+0(SB)/8, $0x0706050403020100
DATA lanes<>+8(SB)/8, $0x0f0e0d0c0b0a0908
DATA lanes<>+16(SB)/8, $0x1716151413121110
DATA lanes<>+24(SB)/8, $0x1f1e1d1c1b1a1918
DATA lanes<>+32(SB)/8, $0x2726252423222120
DATA lanes<>+40(SB)/8, $0x2f2e2d2c2b2a2928
DATA lanes<>+48(SB)/8, $0x3736353433323130
DATA lanes<>+56(SB)/8, $0x3f3e3d3c3b3a3938
GLOBL lanes<>(SB), RODATA|NOPTR, $64

// The packed side is usually the program's buffer, streaming from memory, and
// the hardware does not prefetch it well for masked moves. A prefetch is only a
// hint: it may name any address.
#define AHEAD 2048

#define PREFETCH_256(distance, base)  \
	PREFETCHT0   (distance)(base)     \
	PREFETCHT0   (distance+64)(base)  \
	PREFETCHT0   (distance+128)(base) \
	PREFETCHT0   (distance+192)(base)

// Registers of the list kernels:
//
//	R8, R9    the next packed byte, and how many are left
//	R10, R11  mem and its length
//	R12       at
//	BX, R13   the next entry, and the closing one
//	DI, SI    the run in packed and in mem
//	CX        the bytes of the run still to be moved

#define ARGUMENTS                      \
	MOVQ         packed_base+0(FP), R8 \
	MOVQ         packed_len+8(FP), R9  \
	MOVQ         mem_base+24(FP), R10  \
	MOVQ         mem_len+32(FP), R11   \
	MOVQ         at+48(FP), R12        \
	MOVQ         list_base+56(FP), BX  \
	MOVQ         list_len+64(FP), R13  \
	LEAQ         -8(BX)(R13*8), R13

#define RESULT                  \
done:                           \
	VZEROUPPER                  \
	MOVB         $1, ret+80(FP) \
	RET                         \
outside:                        \
	VZEROUPPER                  \
	MOVB         $0, ret+80(FP) \
	RET

// NEXT_RUN checks the run at BX, sets DI, SI and CX, and steps past it. The
// comparisons are unsigned, so they also catch negative offsets and lengths.
#define NEXT_RUN            \
	MOVLQSX      (BX), SI   \
	MOVL         12(BX), CX \
	MOVL         4(BX), AX  \
	ADDQ         $8, BX     \
	ADDQ         R12, SI    \
	SUBQ         AX, CX     \
	SUBQ         CX, R9     \
	JCS          outside    \
	MOVQ         R11, AX    \
	SUBQ         SI, AX     \
	JCS          outside    \
	CMPQ         CX, AX     \
	JHI          outside    \
	ADDQ         R10, SI    \
	MOVQ         R8, DI     \
	ADDQ         CX, R8

// NARROW moves each run in steps of 64 bytes, the last of them masked.
#define NARROW(from, to)        \
	MOVQ         $-1, DX        \
	JMP          more           \
run:                            \
	NEXT_RUN                    \
	CMPQ         CX, $64        \
	JHI          full           \
last:                           \
	PREFETCHT0   AHEAD(DI)      \
	BZHIQ        CX, DX, AX     \
	KMOVQ        AX, K1         \
	VMOVDQU8.Z   (from), K1, Z0 \
	VMOVDQU8     Z0, K1, (to)   \
more:                           \
	CMPQ         BX, R13        \
	JCS          run            \
	JMP          done           \
full:                           \
	PREFETCHT0   AHEAD(DI)      \
	VMOVDQU64    (from), Z0     \
	VMOVDQU64    Z0, (to)       \
	ADDQ         $64, SI        \
	ADDQ         $64, DI        \
	SUBQ         $64, CX        \
	CMPQ         CX, $64        \
	JHI          full           \
	JMP          last

// WIDE moves each run in steps of 256 bytes, the last of them masked. Z8 to Z11
// hold the bytes 0 to 255, and a lane is on if it is at most the length less one.
#define WIDE(from, to)             \
	VMOVDQU64    lanes<>(SB), Z8   \
	MOVL         $64, AX           \
	VPBROADCASTB AX, Z4            \
	VPADDB       Z4, Z8, Z9        \
	VPADDB       Z4, Z9, Z10       \
	VPADDB       Z4, Z10, Z11      \
	JMP          more              \
run:                               \
	NEXT_RUN                       \
	SUBQ         $1, CX            \
	JCS          more              \
	CMPQ         CX, $255          \
	JHI          full              \
last:                              \
	PREFETCH_256(AHEAD, DI)        \
	VPBROADCASTB CX, Z4            \
	VPCMPUB      $2, Z4, Z8, K1    \
	VPCMPUB      $2, Z4, Z9, K2    \
	VPCMPUB      $2, Z4, Z10, K3   \
	VPCMPUB      $2, Z4, Z11, K4   \
	VMOVDQU8.Z   (from), K1, Z0    \
	VMOVDQU8.Z   64(from), K2, Z1  \
	VMOVDQU8.Z   128(from), K3, Z2 \
	VMOVDQU8.Z   192(from), K4, Z3 \
	VMOVDQU8     Z0, K1, (to)      \
	VMOVDQU8     Z1, K2, 64(to)    \
	VMOVDQU8     Z2, K3, 128(to)   \
	VMOVDQU8     Z3, K4, 192(to)   \
more:                              \
	CMPQ         BX, R13           \
	JCS          run               \
	JMP          done              \
full:                              \
	PREFETCH_256(AHEAD, DI)        \
	VMOVDQU64    (from), Z0        \
	VMOVDQU64    64(from), Z1      \
	VMOVDQU64    128(from), Z2     \
	VMOVDQU64    192(from), Z3     \
	VMOVDQU64    Z0, (to)          \
	VMOVDQU64    Z1, 64(to)        \
	VMOVDQU64    Z2, 128(to)       \
	VMOVDQU64    Z3, 192(to)       \
	ADDQ         $256, SI          \
	ADDQ         $256, DI          \
	SUBQ         $256, CX          \
	CMPQ         CX, $255          \
	JHI          full              \
	JMP          last

// func gatherNarrow(packed, mem []byte, at int64, list runList) bool
TEXT ·gatherNarrow(SB), NOSPLIT, $0-81
	ARGUMENTS
	NARROW(SI, DI)
	RESULT

// func gatherWide(packed, mem []byte, at int64, list runList) bool
TEXT ·gatherWide(SB), NOSPLIT, $0-81
	ARGUMENTS
	WIDE(SI, DI)
	RESULT

// func scatterNarrow(packed, mem []byte, at int64, list runList) bool
TEXT ·scatterNarrow(SB), NOSPLIT, $0-81
	ARGUMENTS
	NARROW(DI, SI)
	RESULT

// func scatterWide(packed, mem []byte, at int64, list runList) bool
TEXT ·scatterWide(SB), NOSPLIT, $0-81
	ARGUMENTS
	WIDE(DI, SI)
	RESULT
