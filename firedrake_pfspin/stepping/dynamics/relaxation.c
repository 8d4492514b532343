/* Projected over-relaxation of a linearised equation, at the nodes that are out of balance.
   A node that moves changes its neighbours' residuals, and puts them into the queue. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The fields are those of `_Block` in relaxation.py. A list has room for all nodes and one more. */
typedef struct {
  int32_t  size, queued, near_count, shared_count, far_count, is_linear;
  /* The sign is -1 if a script has negated the equation. */
  double   tolerance, sign;
  /* This rank's rows: their own columns, and the entries in other ranks' columns. */
  int32_t *starts, *columns, *sources, *far_rows, *far_columns, *far_sources, *shared;
  double  *entries, *far_entries;
  /* For each node: the factors from its residual to its correction, and to its error. */
  double  *gains, *compliances;
  /* A node's row was taken at its anchor. */
  double  *x, *lower, *upper, *residual, *start, *change, *anchors;
  /* A near node's residual must be assembled again after the moves. A fresh one has a new row. */
  int32_t *near, *queue, *next;
  char    *is_near, *is_fresh, *is_queued, *is_free;
} Block;

/* A node is relaxed to this share of the tolerance, so that the true residual then meets it. */
#define SHARE 0.5
/* A change of less than so many tolerances in a step is noise. */
#define NOISE 2
/* A node with an old row may move by so many tolerances. Larger moves could diverge. */
#define SMALL 50
#define MOST_SWEEPS 2000

/* The functions work on a copy of the block, whose pointers the compiler can keep in registers. */
#define INLINE static inline __attribute__((always_inline))

/* By its bits, since the compiler may be told that all numbers are finite. */
INLINE int is_a_number(double value)
{
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  return (bits >> 52 & 0x7ff) != 0x7ff;
}

INLINE double within(const Block *b, int i, double value)
{
  value = value > b->lower[i] ? value : b->lower[i];
  return value < b->upper[i] ? value : b->upper[i];
}

INLINE int exceeds(const Block *b, int i, double tolerance)
{
  return b->is_free[i] & (fabs(within(b, i, b->x[i] - b->compliances[i] * b->residual[i]) - b->x[i]) > tolerance);
}

INLINE void mark_near(Block *b, int i)
{
  b->near[b->near_count] = i;
  b->near_count += !b->is_near[i];
  b->is_near[i] = 1;
}

/* Repeat the last step's change, as a guess. */
void begin_step(const Block *block)
{
  const Block b = *block;
#pragma GCC ivdep
  for (int i = 0; i < b.size; i++) {
    double x = b.x[i], guess = within(&b, i, x + (fabs(b.change[i]) > NOISE * b.tolerance ? b.change[i] : 0));
    b.start[i] = x;
    b.x[i]     = b.is_free[i] ? guess : x;
  }
}

/* Queue the nodes that are out of balance, and make their neighbours fresh. `residual` is right at
   all nodes, or else at the near ones. Returns their number, or -1 if it is not finite. */
int find_errors(Block *block, const double *residual, int is_whole)
{
  Block b = *block;
  int   is_finite = 1;
  b.queued = 0;
  if (is_whole) {
#pragma GCC ivdep
    for (int i = 0; i < b.size; i++) {
      b.residual[i] = b.sign * residual[i];
      is_finite &= is_a_number(residual[i]);
      b.is_queued[i] = exceeds(&b, i, b.tolerance);
    }
    for (char *next = b.is_queued; (next = memchr(next, 1, b.is_queued + b.size - next)); next++)
      b.queue[b.queued++] = next - b.is_queued;
  } else
    for (int place = 0; place < b.near_count; place++) {
      int i = b.queue[b.queued] = b.near[place];
      b.residual[i] = b.sign * residual[i];
      is_finite &= is_a_number(residual[i]);
      b.queued += b.is_queued[i] = exceeds(&b, i, b.tolerance);
    }
  memset(b.is_near, 0, b.size);
  b.near_count = 0;
  for (int place = 0; place < b.shared_count; place++) mark_near(&b, b.shared[place]);
  memset(b.is_fresh, 0, b.size);
  for (int place = 0; place < b.queued; place++)
    for (int i = b.queue[place], k = b.starts[i], end = b.starts[i + 1]; k < end; k++) b.is_fresh[b.columns[k]] = 1;
  *block = b;
  return is_finite ? b.queued : -1;
}

/* Take the fresh nodes' rows from the matrix's `values`. */
void take_rows(const Block *block, const double *values)
{
  const Block b = *block;
  for (char *next = b.is_fresh; (next = memchr(next, 1, b.is_fresh + b.size - next)); next++) {
    int    i = next - b.is_fresh;
    double diagonal = 0, sum = 0;
    b.anchors[i] = b.x[i];
    for (int k = b.starts[i]; k < b.starts[i + 1]; k++) {
      double entry = b.entries[k] = b.sign * values[b.sources[k]];
      diagonal += b.columns[k] == i ? entry : 0, sum += entry;
    }
    if (diagonal > 0) {
      /* The error is judged by the softest that the node has been, so that no penalty hides it. */
      double inverse = 1 / diagonal, rate = fmin(fmax(1 - sum * inverse, 0), 0.99);
      b.compliances[i] = fmax(b.compliances[i], inverse);
      b.gains[i]       = 2 / (1 + sqrt(1 - rate * rate)) * inverse; /* Young's, if all rows were alike */
    } else {
      if (!b.compliances[i]) b.compliances[i] = 1 / (fabs(diagonal) + fabs(sum - diagonal));
      b.gains[i] = b.compliances[i];
    }
  }
  for (int k = 0; k < b.far_count; k++)
    if (b.is_fresh[b.far_rows[k]]) b.far_entries[k] = b.sign * values[b.far_sources[k]];
}

/* Work the queue off. Returns how often a node has moved. */
double relax(Block *block)
{
  Block  b     = *block;
  double moves = 0;
  for (int sweeps = 0; b.queued; sweeps++) {
    int32_t *queue = b.queue, *next = b.next, queued = 0;
    for (int place = 0; place < b.queued; place++) {
      int i = queue[place];
      b.is_queued[i] = 0;
      if (!exceeds(&b, i, SHARE * b.tolerance)) continue;
      double value = within(&b, i, b.x[i] - b.gains[i] * b.residual[i]), step = value - b.x[i];
      /* Before a penalty has come on, the rows may be indefinite, and lead ever further away. */
      int has_strayed = !b.is_linear && fabs(b.x[i] - b.anchors[i]) > 1 + fabs(b.anchors[i]);
      if (sweeps > MOST_SWEEPS || has_strayed || !(b.is_fresh[i] || fabs(step) < SMALL * b.tolerance)) {
        mark_near(&b, i);
        continue;
      }
      b.x[i] = value, moves++;
      /* The row stands in for the column. Where they differ, the next assembly corrects that. */
      for (int k = b.starts[i], end = b.starts[i + 1]; k < end; k++) {
        int j = b.columns[k];
        b.residual[j] += b.entries[k] * step;
        next[queued] = j;
        queued += !b.is_queued[j];
        b.is_queued[j] = 1;
      }
      if (!(b.is_linear && b.is_fresh[i]))
        for (int k = b.starts[i]; k < b.starts[i + 1]; k++) mark_near(&b, b.columns[k]);
    }
    b.queue = next, b.next = queue, b.queued = queued;
  }
  *block = b;
  return moves;
}

/* Go on after other ranks' nodes have moved from `before` to `now`. */
double relax_further(Block *b, double *before, const double *now, int far_nodes)
{
  for (int k = 0; k < b->far_count; k++) {
    int j = b->far_columns[k];
    b->residual[b->far_rows[k]] += b->far_entries[k] * (now[j] - before[j]);
  }
  for (int j = 0; j < far_nodes; j++) before[j] = now[j];
  for (b->queued = 0; b->queued < b->shared_count; b->queued++) b->is_queued[b->queue[b->queued] = b->shared[b->queued]] = 1;
  return relax(b);
}
