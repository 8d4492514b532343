/* Symmetric Gauss-Seidel, on LANES rows at once.

   In the natural order, each row waits for the one before it. So the rows are sorted by colours,
   within which none is coupled to another, and a colour is cut into slices. A slice's entries are
   stored by columns, and padded with zeros. This file follows factor.c. */
#include <stdlib.h>

typedef struct {
  int     *starts;           /* of each slice's columns */
  int     *slots, *sources;  /* of each entry in the vectors, and among the matrix's values */
  Doubles *values;           /* divided by their diagonal entry */
} Triangle;

typedef struct {
  int      size, slices;
  int     *slots, *diagonal; /* of each row in the vectors, and among the matrix's values */
  Triangle triangles[2];     /* the lower and the upper one */
  Doubles *inverses, *b, *x, *known; /* a last slice stays zero, and pads the others */
} Smoother;

void smoother_destroy(Smoother *s)
{
  for (Triangle *t = s->triangles; t < s->triangles + 2; t++) free(t->starts), free(t->slots), free(t->sources), free(t->values);
  free(s->slots), free(s->diagonal), free(s->inverses), free(s);
}

typedef struct {
  int colour, window, before, row; /* `before` counts the row's neighbours of earlier colours */
} Rank;

static int compare(const void *left, const void *right)
{
  const Rank *a = left, *b = right;
  return a->colour - b->colour ?: a->window - b->window ?: a->before - b->before ?: a->row - b->row;
}

/* Returns the number of slices, or -1 if there is no room. Nearby rows of like length share a slice. */
static int sort_into_slices(int size, const int *starts, const int *columns, int *slots)
{
  enum { WINDOW = 2048 };
  Rank *ranks = calloc(size + 1, sizeof(Rank));
  int  *taken = memset(slots, 0, (size + 1) * sizeof(int)), next = 0;

  if (!ranks) return -1;
  for (int row = 0; row < size; row++) {
    ranks[row] = (Rank){0, row / WINDOW, 0, row};
    for (int k = starts[row]; columns[k] < row; k++) taken[ranks[columns[k]].colour] = row + 1;
    while (taken[ranks[row].colour] == row + 1) ranks[row].colour++;
  }
  for (int row = 0; row < size; row++)
    for (int k = starts[row]; k < starts[row + 1]; k++) ranks[row].before += ranks[columns[k]].colour < ranks[row].colour;
  qsort(ranks, size, sizeof(Rank), compare);
  for (int i = 0; i < size; i++) {
    if (i && ranks[i].colour != ranks[i - 1].colour) next = padded(next);
    slots[ranks[i].row] = next++;
  }
  free(ranks);
  return padded(next) / LANES;
}

/* The entries whose slots lie before their row's, for a `direction` of -1, or else after it. */
static int lay_out_triangle(const Smoother *s, Triangle *t, int direction, const int *starts, const int *columns)
{
  if (!(t->starts = calloc(s->slices + 1, sizeof(int)))) return 0;
  for (int row = 0; row < s->size; row++) {
    int *width = &t->starts[s->slots[row] / LANES + 1], length = 0;
    for (int k = starts[row]; k < starts[row + 1]; k++) length += (s->slots[columns[k]] - s->slots[row]) * direction > 0;
    if (*width < length) *width = length;
  }
  for (int slice = 0; slice < s->slices; slice++) t->starts[slice + 1] += t->starts[slice];
  const size_t count = ((size_t)t->starts[s->slices] + 1) * LANES;
  t->slots = malloc(count * sizeof(int)), t->sources = malloc(count * sizeof(int));
  t->values = aligned_alloc(sizeof(Doubles), count * sizeof(double));
  if (!t->slots || !t->sources || !t->values) return 0;
  for (size_t k = 0; k < count; k++) t->slots[k] = s->slices * LANES, t->sources[k] = 0;
  for (int row = 0; row < s->size; row++) {
    size_t place = (size_t)t->starts[s->slots[row] / LANES] * LANES + s->slots[row] % LANES;
    for (int k = starts[row]; k < starts[row + 1]; k++)
      if ((s->slots[columns[k]] - s->slots[row]) * direction > 0) t->slots[place] = s->slots[columns[k]], t->sources[place] = k, place += LANES;
  }
  return 1;
}

/* For sorted compressed rows with a whole diagonal. NULL means that there is no room. */
Smoother *smoother_create(int size, const int *starts, const int *columns)
{
  Smoother *s = calloc(1, sizeof *s);

  if (!s) return NULL;
  s->size = size, s->slots = malloc((size + 1) * sizeof(int)), s->diagonal = malloc((size + 1) * sizeof(int));
  if (s->slots && s->diagonal && (s->slices = sort_into_slices(size, starts, columns, s->slots)) >= 0) {
    const size_t length = s->slices + 1;
    for (int row = 0; row < size; row++)
      for (s->diagonal[row] = starts[row]; columns[s->diagonal[row]] < row;) s->diagonal[row]++;
    if ((s->inverses = aligned_alloc(sizeof(Doubles), 4 * length * sizeof(Doubles)))) {
      s->b = s->inverses + length, s->x = s->b + length, s->known = s->x + length;
      for (size_t k = 0; k < 4 * length; k++) s->inverses[k] = (Doubles){0};
      if (lay_out_triangle(s, s->triangles, -1, starts, columns) && lay_out_triangle(s, s->triangles + 1, 1, starts, columns)) return s;
    }
  }
  smoother_destroy(s);
  return NULL;
}

static inline Doubles gathered(const double *values, const int *places)
{
  Doubles result = {0};
  for (int lane = 0; lane < LANES; lane++) result[lane] = values[places[lane]];
  return result;
}

void smoother_update(Smoother *s, const double *values)
{
  for (int row = 0; row < s->size; row++) ((double *)s->inverses)[s->slots[row]] = 1 / values[s->diagonal[row]];
  for (Triangle *t = s->triangles; t < s->triangles + 2; t++)
    for (int slice = 0; slice < s->slices; slice++)
      for (size_t k = t->starts[slice]; k < t->starts[slice + 1]; k++)
        t->values[k] = gathered(values, t->sources + k * LANES) * s->inverses[slice];
}

/* `known` is the other triangle's product, from the pass before, and then becomes this one's. */
static inline void relax(const Smoother *s, const Triangle *t, int slice)
{
  Doubles sum = {0};

  for (size_t k = t->starts[slice]; k < t->starts[slice + 1]; k++) sum += t->values[k] * gathered((double *)s->x, t->slots + k * LANES);
  s->x[slice]     = s->b[slice] - s->known[slice] - sum;
  s->known[slice] = sum;
}

/* From a guess of zero. */
void smoother_apply(const Smoother *s, int sweeps, const double *b, double *x)
{
  for (int row = 0; row < s->size; row++) ((double *)s->b)[s->slots[row]] = b[row] * ((double *)s->inverses)[s->slots[row]];
  for (int slice = 0; slice < s->slices; slice++) s->known[slice] = (Doubles){0};
  while (sweeps--) {
    for (int slice = 0; slice < s->slices; slice++) relax(s, s->triangles, slice);
    for (int slice = s->slices; slice--;) relax(s, s->triangles + 1, slice);
  }
  for (int row = 0; row < s->size; row++) x[row] = ((double *)s->x)[s->slots[row]];
}
