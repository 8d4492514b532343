/* CHOLMOD's factors, rounded to single precision and laid out for fast solves.

   The matrix is L D L^T with a unit triangle L, or L D U if elimination.c has made the factors.
   L and U^T are cut into strips of columns. A strip has a triangle T above a rectangle R, and
   [I; -R] T^-1 is stored, so that its part of a solve is one dense product. That is stored in
   panels of LANES rows. Vectors keep double precision. */
#include <cholmod.h>
#include <math.h>
#include <stdlib.h>

/* GCC moves a vector that is wider than the registers through memory. */
#ifdef __AVX512F__
enum { LANES = 8, WIDEST = 32 };
#else
enum { LANES = 4, WIDEST = 32 };
#endif
typedef double Doubles __attribute__((vector_size(LANES * sizeof(double)), aligned(8)));
typedef float  Floats __attribute__((vector_size(LANES * sizeof(float)), aligned(4)));

typedef struct {
  int    first, width, height; /* its first column, and its size */
  int    stride;               /* between its columns in CHOLMOD's factor */
  size_t corner;               /* of its first entry there */
} Strip;

typedef struct {
  cholmod_common  common;
  cholmod_factor *exact;
  int             count;
  Strip          *strips;
  Floats         *panels, *panels_end;
  int            *rows, *rows_end; /* of each panel. A spare entry of `work` pads the last one. */
  double         *inverse_pivots, *work;
  Floats         *upper_panels;        /* These three are for elimination.c alone. */
  int            *places, *supernodes;
} Factor;

static inline int smaller(int a, int b) { return a < b ? a : b; }
static inline int padded(int n) { return (n + LANES - 1) / LANES * LANES; }
/* The triangle's panels end at its diagonal. */
static inline int panel_width(const Strip *strip, int top) { return smaller(top + LANES, strip->width); }

static cholmod_sparse symmetric(int n, int *starts, int *columns, double *values)
{
  return (cholmod_sparse){.nrow = n, .ncol = n, .nzmax = starts[n], .p = starts, .i = columns,
                          .x = values, .xtype = values ? CHOLMOD_REAL : CHOLMOD_PATTERN, .stype = 1,
                          .itype = CHOLMOD_INT, .dtype = CHOLMOD_DOUBLE, .sorted = 1, .packed = 1};
}

void destroy(Factor *f)
{
  cholmod_free_factor(&f->exact, &f->common);
  cholmod_finish(&f->common);
  free(f->upper_panels), free(f->places), free(f->supernodes);
  free(f->strips), free(f->panels), free(f->rows), free(f->inverse_pivots), free(f->work), free(f);
}

/* Returns whether there was room. */
static int lay_out(Factor *f)
{
  const int *firsts = f->exact->super, *row_starts = f->exact->pi, *corners = f->exact->px;
  const int *rows = f->exact->s, n = f->exact->n;
  size_t     panel_columns = 0, row_count = 0, used = 0;

  f->strips = malloc((f->exact->nsuper + n / WIDEST) * sizeof(Strip));
  if (!f->strips) return 0;
  for (size_t k = 0; k < f->exact->nsuper; k++) {
    const int width = firsts[k + 1] - firsts[k], height = row_starts[k + 1] - row_starts[k];
    for (int j = 0; j < width; j += WIDEST) {
      Strip *strip = &f->strips[f->count++];
      *strip = (Strip){firsts[k] + j, smaller(WIDEST, width - j), height - j, height,
                       corners[k] + (size_t)j * (height + 1)};
      for (int top = 0; top < strip->height; top += LANES) panel_columns += panel_width(strip, top);
      row_count += padded(strip->height);
    }
  }
  f->panels         = aligned_alloc(sizeof(Floats), panel_columns * sizeof(Floats));
  f->rows           = malloc(row_count * sizeof(int));
  f->inverse_pivots = malloc(n * sizeof(double));
  f->work           = malloc((n + LANES) * sizeof(double));
  if (!f->panels || !f->rows || !f->inverse_pivots || !f->work) return 0;
  f->panels_end = f->panels + panel_columns, f->rows_end = f->rows + row_count;
  for (int s = 0, k = 0; s < f->count; s++) {
    const int height = f->strips[s].height;
    if (f->strips[s].first == firsts[k + 1]) k++;
    for (int i = 0; i < padded(height); i++)
      f->rows[used++] = i < height ? rows[row_starts[k + 1] - height + i] : n + i % LANES;
  }
  return 1;
}

/* Orders a symmetric pattern in compressed rows. NULL means that it is too large. */
Factor *analyse(int n, int *starts, int *columns, int is_reused)
{
  cholmod_sparse pattern = symmetric(n, starts, columns, NULL);
  Factor        *f       = calloc(1, sizeof *f);

  if (!f) return NULL;
  cholmod_start(&f->common);
  f->common.print      = 0;
  f->common.supernodal = CHOLMOD_SUPERNODAL;
  f->common.nmethods   = is_reused ? 3 : 2; /* the third is nested dissection */
  f->common.nrelax[0] = 8, f->common.nrelax[1] = WIDEST;
  f->exact = cholmod_analyze(&pattern, &f->common);
  if (f->exact && lay_out(f)) return f;
  destroy(f);
  return NULL;
}

/* `scales` gets the inverse of the diagonal of l. */
static Floats *store(const Strip *strip, const double *l, double *scales, Floats *panel)
{
  Doubles solved[WIDEST];

  for (int j = 0; j < strip->width; j++) scales[j] = 1 / l[(size_t)j * (strip->stride + 1)];
  for (int top = 0; top < strip->height; top += LANES) {
    const int width = panel_width(strip, top);
    for (int j = width - 1; j >= 0; j--) {
      const double *column = l + (size_t)j * strip->stride;
      Doubles       sum    = {0};
      if (top >= strip->width && top + LANES <= strip->height) sum = -*(Doubles *)(column + top);
      else
        for (int i = top; i < smaller(top + LANES, strip->height); i++)
          sum[i - top] = i >= strip->width ? -column[i] : i == j ? column[j] : 0;
      for (int k = width - 1; k > j; k--) sum -= solved[k] * column[k];
      solved[j] = sum * scales[j];
      panel[j]  = __builtin_convertvector(solved[j], Floats);
    }
    panel += width;
  }
  return panel;
}

/* Returns CHOLMOD's status: positive if the matrix is not positive definite, negative for errors. */
int factorise(Factor *f, int *starts, int *columns, double *values)
{
  cholmod_sparse matrix = symmetric(f->exact->n, starts, columns, values);
  Floats        *panel  = f->panels;

  cholmod_factorize(&matrix, f->exact, &f->common);
  if (f->common.status != CHOLMOD_OK) return f->common.status;
  for (const Strip *strip = f->strips; strip < f->strips + f->count; strip++)
    panel = store(strip, (double *)f->exact->x + strip->corner, f->inverse_pivots + strip->first, panel);
  for (size_t i = 0; i < f->exact->n; i++) f->inverse_pivots[i] *= f->inverse_pivots[i];
  return 0;
}

static void forward(const Factor *f, double *restrict y)
{
  const Floats *panel = f->panels;
  const int    *rows  = f->rows;
  double        own[WIDEST];

  for (const Strip *strip = f->strips; strip < f->strips + f->count; strip++) {
    for (int j = 0; j < strip->width; j++) own[j] = y[strip->first + j], y[strip->first + j] = 0;
    for (int top = 0; top < strip->height; top += LANES, rows += LANES) {
      Doubles sum = {0};
      for (int j = 0; j < panel_width(strip, top); j++)
        sum += __builtin_convertvector(*panel++, Doubles) * own[j];
      for (int i = 0; i < LANES; i++) y[rows[i]] += sum[i];
    }
  }
}

static void backward(const Factor *f, double *restrict y)
{
  const Floats *panel = (f->upper_panels ? f->upper_panels : f->panels) + (f->panels_end - f->panels);
  const int    *rows  = f->rows_end;
  Doubles       sums[WIDEST];

  for (const Strip *strip = f->strips + f->count; strip-- > f->strips;) {
    for (int j = 0; j < strip->width; j++) sums[j] = (Doubles){0};
    for (int top = padded(strip->height) - LANES; top >= 0; top -= LANES) {
      Doubles gathered;
      rows -= LANES;
      for (int i = 0; i < LANES; i++) gathered[i] = y[rows[i]];
      for (int j = panel_width(strip, top); j--;)
        sums[j] += __builtin_convertvector(*--panel, Doubles) * gathered;
    }
    for (int j = 0; j < strip->width; j++) {
      double sum = 0;
      for (int i = 0; i < LANES; i++) sum += sums[j][i];
      y[strip->first + j] = sum;
    }
  }
}

void solve(const Factor *f, const double *b, double *x)
{
  const int n = f->exact->n, *order = f->exact->Perm;

  for (int i = 0; i < n + LANES; i++) f->work[i] = i < n ? b[order[i]] : 0;
  forward(f, f->work);
  for (int i = 0; i < n; i++) f->work[i] *= f->inverse_pivots[i];
  backward(f, f->work);
  for (int i = 0; i < n; i++) x[order[i]] = f->work[i];
}
