/* As many doubles as a register holds. GCC would move a wider vector through memory. */
#ifndef LANES
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#endif

typedef double    Doubles __attribute__((vector_size(LANES * sizeof(double))));
typedef float     Floats __attribute__((vector_size(LANES * sizeof(float))));
typedef long long Mask __attribute__((vector_size(LANES * sizeof(long long))));

const int lanes = LANES;
