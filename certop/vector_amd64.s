//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Predicates of VCMPPD. Each is false for NaN.
#define EQ $0x00
#define LE $0x12
#define GE $0x1d

#define SPLAT(name, value) \
	DATA name<>+0(SB)/8, value; DATA name<>+8(SB)/8, value; \
	DATA name<>+16(SB)/8, value; DATA name<>+24(SB)/8, value; \
	GLOBL name<>(SB), RODATA|NOPTR, $32

SPLAT(one, $1.0)
SPLAT(smallest, $1e-30)
SPLAT(largest, $1e30)
SPLAT(unsigned, $0x7fffffffffffffff)

// PAIR loads a field of the four classes at SI into first, and the field after
// it into second. It overwrites Y0 and Y1.
#define PAIR(field, first, second) \
	VMOVUPD     (field)(SI), X0; \
	VMOVUPD     (field+Class__size)(SI), X1; \
	VINSERTF128 $1, (field+2*Class__size)(SI), Y0, Y0; \
	VINSERTF128 $1, (field+3*Class__size)(SI), Y1, Y1; \
	VUNPCKLPD   Y1, Y0, first; \
	VUNPCKHPD   Y1, Y0, second

#define FETCH(line) PREFETCHT0 (32*Class__size+64*line)(SI)

// SUMS leaves the sum of a's lanes, then that of b's, in X0. It overwrites Y1.
#define SUMS(a, b) \
	VUNPCKLPD    b, a, Y0; \
	VUNPCKHPD    b, a, Y1; \
	VADDPD       Y1, Y0, Y0; \
	VEXTRACTF128 $1, Y0, X1; \
	VADDPD       X1, X0, X0

#define SIZE Y7 // the sum of the inputs that must be at most largest
#define VALID Y8 // a lane's sign is clear once it has failed a comparison
#define SIGNS Y9 // a lane's sign is set once it has seen a negative input
#define WANTS Y10
#define SLOPES Y11
#define LEASTS Y12
#define SHEDCAPS Y13
#define CAPACITY Y14
#define PERKAPPA Y15

// QUANTITY notes an input that must lie between 0 and largest.
#define QUANTITY(y) VORPD y, SIGNS, SIGNS; VADDPD y, SIZE, SIZE

// REQUIRE notes a comparison that must hold. It overwrites Y0.
#define REQUIRE(y, predicate, bound) VCMPPD predicate, bound, y, Y0; VANDPD Y0, VALID, VALID

// THRESHOLD notes an input that may be anything from 0 to infinity.
#define THRESHOLD(y) VORPD y, SIGNS, SIGNS; REQUIRE(y, EQ, y)

// func compileVector(p *Problem, k *knapsack, r *Result, n int, t *quickTotals) bool
TEXT ·compileVector(SB), NOSPLIT, $0-41
	MOVQ         p+0(FP), AX
	MOVQ         Problem_Classes(AX), SI
	VBROADCASTSD Problem_Capacity(AX), CAPACITY
	VBROADCASTSD Problem_Kappa(AX), Y0
	VMOVUPD      one<>(SB), Y1
	VDIVPD       Y0, Y1, PERKAPPA
	MOVQ         k+8(FP), AX
	MOVQ         knapsack_want(AX), R8
	MOVQ         knapsack_slope(AX), R9
	MOVQ         knapsack_lo(AX), R10
	MOVQ         knapsack_hi(AX), R11
	MOVQ         r+16(FP), AX
	MOVQ         Result_Need(AX), BX
	MOVQ         Result_Shed(AX), DX
	MOVQ         Result_Slack(AX), DI
	MOVQ         Result_FloorShortfall(AX), R12
	MOVQ         n+24(FP), CX
	VCMPPD       EQ, Y1, Y1, VALID
	VXORPD       SIGNS, SIGNS, SIGNS
	VXORPD       WANTS, WANTS, WANTS
	VXORPD       SLOPES, SLOPES, SLOPES
	VXORPD       LEASTS, LEASTS, LEASTS
	VXORPD       SHEDCAPS, SHEDCAPS, SHEDCAPS
	XORQ         AX, AX

classes:
	// Four classes fill nine cache lines. Ask for those of a later round.
	FETCH(0); FETCH(1); FETCH(2); FETCH(3); FETCH(4); FETCH(5); FETCH(6); FETCH(7); FETCH(8)

	// Y2 = the need.
	PAIR(Class_Backlog, Y2, Y3)     // Backlog, Envelope
	PAIR(Class_QMax, Y4, Y5)        // QMax, QHi
	VORPD   Y2, SIGNS, SIGNS
	VMOVAPD Y2, SIZE
	QUANTITY(Y3)
	THRESHOLD(Y4)
	THRESHOLD(Y5)
	VCMPPD  GE, Y5, Y2, Y5          // where the drift rule applies
	VSUBPD  Y4, Y2, Y2
	VADDPD  Y3, Y2, Y2              // the barrier
	PAIR(Class_Epsilon, Y4, Y6)     // Epsilon, MinRemoval
	QUANTITY(Y4)
	VANDPD  unsigned<>(SB), Y6, Y0
	VADDPD  Y0, SIZE, SIZE
	VADDPD  Y4, Y3, Y3
	VANDPD  Y5, Y3, Y3
	VMAXPD  Y6, Y2, Y2
	VMAXPD  Y3, Y2, Y2
	VMOVUPD Y2, (BX)(AX*8)

	// Y2 = lo, Y4 = hi.
	PAIR(Class_Floor, Y3, Y4)       // Floor, Cap
	VORPD   Y3, SIGNS, SIGNS
	VORPD   Y4, SIGNS, SIGNS
	REQUIRE(Y3, LE, one<>(SB))
	REQUIRE(Y4, LE, one<>(SB))
	VMULPD  CAPACITY, Y3, Y3
	VMULPD  CAPACITY, Y4, Y4
	VMAXPD  Y3, Y2, Y2
	VMULPD  PERKAPPA, Y2, Y2
	PAIR(Class_MinService, Y3, Y5)  // MinService, ShedCap
	QUANTITY(Y3)
	QUANTITY(Y5)
	VADDPD  Y5, SHEDCAPS, SHEDCAPS
	VMINPD  Y4, Y3, Y3
	VMAXPD  Y3, Y2, Y2
	VMOVUPD Y2, (R10)(AX*8)
	VMOVUPD Y4, (R11)(AX*8)
	VADDPD  Y2, LEASTS, LEASTS

	// Y2 = the slope.
	PAIR(Class_Weight, Y2, Y3)      // Weight, ShedWeight
	QUANTITY(Y2)
	QUANTITY(Y3)
	REQUIRE(Y2, GE, smallest<>(SB))
	VMOVUPD one<>(SB), Y0
	VDIVPD  Y2, Y0, Y2
	VMOVUPD Y2, (R9)(AX*8)
	VADDPD  Y2, SLOPES, SLOPES

	PAIR(Class_ShedPenalty, Y2, Y3)
	THRESHOLD(Y2)
	PAIR(Class_Contract, Y2, Y3)
	QUANTITY(Y2)
	REQUIRE(SIZE, LE, largest<>(SB))

	// Y2 = the want. For NaN, VMAXPD gives the operand written first.
	PAIR(Class_Service, Y2, Y3)
	VXORPD  Y0, Y0, Y0
	VMAXPD  Y0, Y2, Y2
	VMINPD  CAPACITY, Y2, Y2
	VMOVUPD Y2, (R8)(AX*8)
	VADDPD  Y2, WANTS, WANTS

	VMOVUPD Y0, (DX)(AX*8)
	VMOVUPD Y0, (DI)(AX*8)
	VMOVUPD Y0, (R12)(AX*8)
	ADDQ    $(4*Class__size), SI
	ADDQ    $4, AX
	CMPQ    AX, CX
	JLT     classes

	MOVQ      t+32(FP), AX
	SUMS(WANTS, SLOPES)
	VMOVUPD   X0, quickTotals_want(AX)
	SUMS(LEASTS, SHEDCAPS)
	VMOVUPD   X0, quickTotals_least(AX)
	VANDNPD   VALID, SIGNS, Y0
	VMOVMSKPD Y0, AX
	CMPL      AX, $0xf
	SETEQ     ret+40(FP)
	VZEROUPPER
	RET

// func demandVector(k *knapsack, taken *float64, n int, price float64) (total, slope float64)
TEXT ·demandVector(SB), NOSPLIT, $0-48
	MOVQ         k+0(FP), AX
	MOVQ         knapsack_want(AX), R8
	MOVQ         knapsack_slope(AX), R9
	MOVQ         knapsack_lo(AX), R10
	MOVQ         knapsack_hi(AX), R11
	MOVQ         taken+8(FP), DI
	MOVQ         n+16(FP), CX
	VBROADCASTSD price+24(FP), Y4
	VXORPD       Y5, Y5, Y5         // the total
	VXORPD       Y6, Y6, Y6         // its slope
	XORQ         AX, AX

segments:
	VMOVUPD (R8)(AX*8), Y0
	VMOVUPD (R9)(AX*8), Y1
	VMULPD  Y4, Y1, Y2
	VSUBPD  Y2, Y0, Y0
	VMAXPD  (R10)(AX*8), Y0, Y2
	VMINPD  (R11)(AX*8), Y2, Y2
	VMOVUPD Y2, (DI)(AX*8)
	VADDPD  Y2, Y5, Y5
	VCMPPD  EQ, Y2, Y0, Y0          // where no bound holds it
	VANDPD  Y0, Y1, Y1
	VADDPD  Y1, Y6, Y6
	ADDQ    $4, AX
	CMPQ    AX, CX
	JLT     segments

	SUMS(Y5, Y6)
	VMOVSD  X0, total+32(FP)
	VMOVHPD X0, slope+40(FP)
	VZEROUPPER
	RET
