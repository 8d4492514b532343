/* What a kernel needs to work on a batch of cells, one in each lane. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
/* A number in every lane. A vector stays as it is. */
#define ALL(x) ((x) - (Doubles){0})

INLINE Doubles choose(Mask mask, Doubles a, Doubles b) { return (Doubles)((mask & (Mask)a) | (~mask & (Mask)b)); }
INLINE Doubles max_of(Doubles a, Doubles b) { return choose((Mask)(a > b), a, b); }
INLINE Doubles min_of(Doubles a, Doubles b) { return choose((Mask)(a < b), a, b); }
INLINE Doubles abs_of(Doubles x) { return (Doubles)((Mask)x & INT64_MAX); }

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

INLINE int has_any(const char *is_wanted, const Node *map, const int32_t *entities, int arity)
{
  int found = 0;
  for (int lane = 0; lane < LANES; lane++)
    for (int node = 0; node < arity; node++) found |= is_wanted[map[(size_t)entities[lane] * arity + node]];
  return found;
}

/* The `width` values at each of the entities' `arity` nodes, which lie `stride` apart in `data`. */
INLINE void gather(Doubles *restrict local, const double *restrict data, const Node *restrict map,
                   const int32_t *entities, int arity, int width, int stride)
{
  for (int node = 0; node < arity; node++)
    for (int k = 0; k < width; k++) {
      Doubles values = {0};
      for (int lane = 0; lane < LANES; lane++)
        values[lane] = data[(size_t)map[(size_t)entities[lane] * arity + node] * stride + k];
      local[node * width + k] = values;
    }
}

/* An element tensor is `runs` runs of `width` entries, and each run has a place in `sums`. */
INLINE void add(double *restrict sums, const Node *restrict places, const Doubles *restrict tensor,
                int runs, int width)
{
  typedef double Pair __attribute__((vector_size(2 * sizeof(double)), aligned(8)));

  for (int lane = 0; lane < LANES; lane++)
    for (int run = 0; run < runs; run++) {
      const Doubles *entries = tensor + run * width;
      double        *sum     = sums + *places++;
      for (int k = 0; k + 1 < width; k += 2) *(Pair *)(sum + k) += (Pair){entries[k][lane], entries[k + 1][lane]};
      if (width % 2) sum[width - 1] += entries[width - 1][lane];
    }
}
