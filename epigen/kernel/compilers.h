/* What each compiler spells in its own way.

   HOT code has all that it calls written into it. SERIAL code is hot code whose few values fit in the registers, and
   which waits for its own results if it has one lane. Its instructions are then ordered by their latency.
   Code that stays APART is not written into either. */

#if defined(__GNUC__) || defined(__clang__)
#define SMALL static inline __attribute__((always_inline))
#define RESTRICT __restrict__
#define ALIGNED __attribute__((aligned(64)))
#define FETCH_AND_ADD(counter, n) __atomic_fetch_add(counter, n, __ATOMIC_RELAXED)
#define APART __attribute__((noinline))
#define UNROLL_24 _Pragma("GCC unroll 24")
#else
#include <intrin.h>
#define SMALL static __forceinline
#define RESTRICT __restrict
#define ALIGNED __declspec(align(64))
#define FETCH_AND_ADD(counter, n) _InterlockedExchangeAdd64(counter, n)
#define APART __declspec(noinline)
#define UNROLL_24
#endif

#if defined(__clang__)
#define HOT __attribute__((flatten, noinline))
#define SERIAL HOT
#elif defined(__GNUC__)
/* A portable build gets a copy for each instruction set. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(FOR_THIS_MACHINE)
#define COPIES target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")
#else
#define COPIES noinline
#endif
/* Since gcc 12 these add to the command line. Before, they could undo it. */
#if __GNUC__ >= 12
#define TUNING "O3"
#else
#define TUNING "O3", "no-math-errno", "no-trapping-math", "no-tree-slp-vectorize", "no-wrapv", "fp-contract=fast"
#endif
#define HOT __attribute__((flatten, optimize(TUNING), COPIES))
#if IN_LANES
#define SERIAL HOT
#else
#define SERIAL __attribute__((flatten, optimize(TUNING, "schedule-insns", "sched-pressure"), COPIES))
#endif
#else
#define HOT __declspec(noinline)
#define SERIAL HOT
#endif
