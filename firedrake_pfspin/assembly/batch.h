/* What a kernel needs to work on a batch of cells, one in each lane. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
/* A number in every lane. A vector stays as it is. */
#define ALL(x) ((x) - (Doubles){0})

INLINE Doubles choose(Mask mask, Doubles a, Doubles b) { return (Doubles)((mask & (Mask)a) | (~mask & (Mask)b)); }
INLINE Doubles abs_of(Doubles x) { return (Doubles)((Mask)x & INT64_MAX); }
/* By its bits, since the compiler may be told that all numbers are finite. */
INLINE Mask is_nan(Doubles x) { return (Mask)((Mask)abs_of(x) > INT64_C(0x7ff0000000000000)); }
/* As fmax and fmin, these drop a NaN on either side. */
INLINE Doubles max_of(Doubles a, Doubles b) { return choose(((Mask)(a > b) & ~is_nan(a)) | is_nan(b), a, b); }
INLINE Doubles min_of(Doubles a, Doubles b) { return choose(((Mask)(a < b) & ~is_nan(a)) | is_nan(b), a, b); }

INLINE Doubles sqrt_of(Doubles x)
{
  for (int lane = 0; lane < LANES; lane++) x[lane] = sqrt(x[lane]);
  return x;
}

/* x to the power of `halves` / 2, for a constant that is not negative. */
INLINE Doubles power(Doubles x, int halves)
{
  Doubles product = halves % 2 ? sqrt_of(x) : ALL(1.0);
  for (int k = 0; k < halves / 2; k++) product *= x;
  return product;
}

/* A loop of its own lets GCC call the vector version in glibc, where there is one. */
#define BY_LANE(name, expression) \
  static __attribute__((noinline, const, unused)) Doubles name(Doubles first, Doubles second) \
  { \
    double x[LANES], y[LANES], result[LANES]; \
    __builtin_memcpy(x, &first, sizeof x), __builtin_memcpy(y, &second, sizeof y); \
    _Pragma("GCC unroll 1") for (int lane = 0; lane < LANES; lane++) result[lane] = expression; \
    __builtin_memcpy(&first, result, sizeof result); \
    return first; \
  }

typedef double Pair __attribute__((vector_size(2 * sizeof(double)), aligned(8)));

/* A set of nodes is a row of bits. Each batch has its own in a few of that row's words. */
typedef struct {
  const int32_t  *starts, *words;
  const uint64_t *bits;
} BatchNodes;

INLINE int has_any(const BatchNodes *nodes, size_t batch, const uint64_t *wanted)
{
  uint64_t found = 0;
  for (int k = nodes->starts[batch]; k < nodes->starts[batch + 1]; k++) found |= wanted[nodes->words[k]] & nodes->bits[k];
  return found != 0;
}

/* Filling a vector lane by lane takes longer than a triangle's whole kernel. So it is joined from
   the pairs PAIR(0), PAIR(1), ..., and UNZIP then takes the first or the second of each pair. */
#if defined(__clang__) || __GNUC__ >= 12
#define PICK __builtin_shufflevector
#define TWO(a, b) PICK(a, b, 0, 1, 2, 3)
#define FOUR(a, b, c, d) PICK(TWO(a, b), TWO(c, d), 0, 1, 2, 3, 4, 5, 6, 7)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (Mask){__VA_ARGS__})
#define TWO(a, b) ((Doubles){a[0], a[1], b[0], b[1]})
#define FOUR(a, b, c, d) ((Doubles){a[0], a[1], b[0], b[1], c[0], c[1], d[0], d[1]})
#endif
#if LANES == 8
#define JOIN(PAIR) FOUR(PAIR(0), PAIR(1), PAIR(2), PAIR(3))
#define UNZIP(a, b, k) PICK(a, b, k, k + 8, k + 2, k + 10, k + 4, k + 12, k + 6, k + 14)
#elif LANES == 4
#define JOIN(PAIR) TWO(PAIR(0), PAIR(1))
#define UNZIP(a, b, k) PICK(a, b, k, k + 4, k + 2, k + 6)
#else
#define JOIN(PAIR) PAIR(0)
#define UNZIP(a, b, k) PICK(a, b, k, k + 2)
#endif

/* The `width` values at each lane's `arity` nodes, which lie `stride` apart in `data`. */
INLINE void gather(Doubles *restrict local, const double *restrict data, const Node *restrict map,
                   int arity, int width, int stride)
{
#define AT(lane) (data + (size_t)map[(lane) * arity + node] * stride + k)
#define OF_EVEN_LANE(i) (*(const Pair *)AT(2 * i))
#define OF_ODD_LANE(i) (*(const Pair *)AT(2 * i + 1))
#define OF_TWO_LANES(i) ((Pair){*AT(2 * i), *AT(2 * i + 1)})
  for (int node = 0; node < arity; node++) {
    int k = 0;
    for (; k + 1 < width; k += 2) {
      Doubles even = JOIN(OF_EVEN_LANE), odd = JOIN(OF_ODD_LANE);
      *local++ = UNZIP(even, odd, 0), *local++ = UNZIP(even, odd, 1);
    }
    if (k < width) *local++ = JOIN(OF_TWO_LANES);
  }
}

/* An element tensor is `runs` runs of `width` entries, and each run has a place in `sums`. */
INLINE void add(double *restrict sums, const Node *restrict places, const Doubles *restrict tensor,
                int runs, int width)
{
  for (int lane = 0; lane < LANES; lane++)
    for (int run = 0; run < runs; run++) {
      const Doubles *entries = tensor + run * width;
      double        *sum     = sums + *places++;
      for (int k = 0; k + 1 < width; k += 2) *(Pair *)(sum + k) += (Pair){entries[k][lane], entries[k + 1][lane]};
      if (width % 2) sum[width - 1] += entries[width - 1][lane];
    }
}
