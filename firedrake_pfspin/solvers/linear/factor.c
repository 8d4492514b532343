/* The factors L D U of a sparse matrix, or L D L^T, rounded to single precision.

   This file finds their pattern, with CHOLMOD. elimination.c computes them, and substitution.c
   solves with them. Only the first `interior` rows are eliminated: the others are the interface to
   other ranks, and are left with their Schur complement.

   L and U^T are cut into strips of columns. A strip has a unit triangle T above a rectangle R, and
   [I; -R] T^-1 - [I; 0] is stored, so that its part of a solve is one dense product. That is
   stored in panels of LANES rows. Vectors keep double precision. */
#include <cholmod.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
enum { STRIP = 8 };

/* Columns with the same rows below them. The last supernode stands for the interface. */
typedef struct {
  int  first, width, height, parent;
  int *rows; /* spare entries of `work` pad them to whole panels */
} Supernode;

typedef struct {
  int        size, interior, count;
  const int *entries;                 /* the interior's rows in the matrix and in a vector */
  int       *order, *position, *rows; /* row order[i] is eliminated i-th, and position inverts that */
  Supernode *supernodes;
  size_t     panel_columns;
  Floats    *panels[2]; /* of L and of U^T, which may be the same */
  double    *inverse_pivots, *work;
} Factor;

INLINE int smaller(int a, int b) { return a < b ? a : b; }
INLINE int padded(int n) { return (n + LANES - 1) / LANES * LANES; }

void destroy(Factor *f)
{
  if (f->panels[1] != f->panels[0]) free(f->panels[1]);
  free(f->panels[0]), free(f->order), free(f->position), free(f->rows), free(f->supernodes);
  free(f->inverse_pivots), free(f->work), free(f);
}

/* The symmetric graph of the nodes, each of which is `block` rows. */
static cholmod_sparse *graph_of(const Factor *f, int block, const int *starts, const int *columns,
                                cholmod_common *common)
{
  const int        nodes = f->size / block;
  const int        most  = f->interior ? starts[f->entries[f->interior - 1] + 1] : 0;
  cholmod_triplet *links = cholmod_allocate_triplet(nodes, nodes, most, 1, CHOLMOD_PATTERN, common);
  int             *seen  = f->position;

  if (!links) return NULL;
  for (int node = 0; node < nodes; node++) seen[node] = -1;
  for (int row = 0; row < f->interior; row++)
    for (int entry = starts[f->entries[row]], node = row / block; entry < starts[f->entries[row] + 1]; entry++) {
      const int other = columns[entry] / block;
      if (seen[other] == node) continue;
      seen[other] = ((int *)links->i)[links->nnz] = node, ((int *)links->j)[links->nnz++] = other;
    }
  cholmod_sparse *graph = cholmod_triplet_to_sparse(links, 0, common);
  cholmod_free_triplet(&links, common);
  return graph;
}

/* The interior is ordered by itself, and the interface comes last. */
static cholmod_factor *ordered(cholmod_sparse *graph, int interior, int *order, cholmod_common *common)
{
  cholmod_sparse inner = *graph;

  if (interior < (int)graph->nrow) {
    inner.nrow = inner.ncol = interior, common->supernodal = CHOLMOD_SIMPLICIAL;
    cholmod_factor *first = cholmod_analyze(&inner, common);
    if (!first) return NULL;
    for (int i = 0; i < (int)graph->nrow; i++) order[i] = i < interior ? ((int *)first->Perm)[i] : i;
    cholmod_free_factor(&first, common);
    common->nmethods = 1, common->postorder = 0;
  } else order = NULL;
  common->supernodal = CHOLMOD_SUPERNODAL;
  return cholmod_analyze_p(graph, order, NULL, 0, common);
}

/* From CHOLMOD's supernodes of the graph. Returns whether there was room. */
static int lay_out(Factor *f, const cholmod_factor *nodal, int block)
{
  const int *firsts = nodal->super, *starts = nodal->pi, *nodes = nodal->s, *order = nodal->Perm;
  const int  shared = f->size - f->interior;
  int       *owners = f->position, *rows;

  while (f->count < (int)nodal->nsuper && firsts[f->count] * block < f->interior) f->count++;
  f->supernodes = malloc((f->count + 1) * sizeof(Supernode));
  f->rows = rows = malloc(((size_t)starts[f->count] * block + shared + (f->count + 1) * LANES) * sizeof(int));
  if (!f->supernodes || !f->rows) return 0;
  for (int k = 0; k <= f->count; k++) {
    Supernode *s = &f->supernodes[k];
    *s           = (Supernode){f->interior, shared, shared, -1, rows};
    if (k < f->count) {
      s->first = firsts[k] * block, s->height = (starts[k + 1] - starts[k]) * block;
      s->width = smaller(firsts[k + 1] * block, f->interior) - s->first;
      for (int j = 0; j < s->width; j += STRIP)
        f->panel_columns += (size_t)smaller(STRIP, s->width - j) * padded(s->height - j) / LANES;
    }
    for (int i = 0; i < padded(s->height); i++)
      *rows++ = i < s->width ? s->first + i : i < s->height ? nodes[starts[k] + i / block] * block + i % block : f->size + i % LANES;
    for (int j = 0; j < s->width; j++) owners[s->first + j] = k;
  }
  for (Supernode *s = f->supernodes; s < f->supernodes + f->count; s++)
    if (s->height > s->width) s->parent = owners[s->rows[s->width]];
  for (int i = 0; i < f->size; i++) f->order[i] = order[i / block] * block + i % block, f->position[f->order[i]] = i;
  return 1;
}

/* The matrix's compressed rows give the pattern. NULL means that it is too large. */
Factor *analyse(int size, int interior, int block, const int *entries, const int *starts,
                const int *columns, int is_symmetric, int is_reused)
{
  Factor        *f = calloc(1, sizeof *f);
  cholmod_common common;

  if (!f) return NULL;
  f->size = size, f->interior = interior, f->entries = entries;
  f->order = malloc((size + 1) * sizeof(int)), f->position = malloc((size + 1) * sizeof(int));
  f->inverse_pivots = malloc((size + 1) * sizeof(double)), f->work = calloc(size + LANES, sizeof(double));
  cholmod_start(&common);
  common.print     = 0;
  common.nmethods  = is_reused ? 3 : 2; /* the third is nested dissection */
  common.nrelax[0] = STRIP / block, common.nrelax[1] = 2 * STRIP / block, common.nrelax[2] = 6 * STRIP / block;
  common.zrelax[0] = 0.3;

  int             has_room = f->order && f->position && f->inverse_pivots && f->work;
  cholmod_sparse *graph    = has_room ? graph_of(f, block, starts, columns, &common) : NULL;
  cholmod_factor *nodal    = graph ? ordered(graph, interior / block, f->order, &common) : NULL;
  has_room                 = nodal && lay_out(f, nodal, block);
  cholmod_free_sparse(&graph, &common), cholmod_free_factor(&nodal, &common), cholmod_finish(&common);
  for (int side = 0; side < 2 && has_room; side++) {
    f->panels[side] = side && is_symmetric ? f->panels[0] : aligned_alloc(sizeof(Floats), (f->panel_columns + 1) * sizeof(Floats));
    has_room        = f->panels[side] != NULL;
  }
  if (has_room) return f;
  destroy(f);
  return NULL;
}
