/* Gaussian elimination without pivoting, in the pattern that CHOLMOD has found for Cholesky's.
   It follows factor.c. The lower and the transposed upper triangle are each laid out as CHOLMOD's
   factor would be, and both have the pivots on their diagonal. */

/* Relative to the size of its row, a pivot that is nothing but round-off. */
static const double LEAST_PIVOT = 1e-12;

/* Where each entry of the matrix belongs: i for lower[i], and ~i for upper[i]. */
static int find_places(Factor *f, const int *starts, const int *columns)
{
  const int *firsts = f->exact->super, *row_starts = f->exact->pi, *corners = f->exact->px;
  const int *rows = f->exact->s, *order = f->exact->Perm, n = f->exact->n;
  int       *position = malloc(n * sizeof(int));

  f->supernodes = malloc(n * sizeof(int));
  f->places     = malloc(starts[n] * sizeof(int));
  if (!position || !f->supernodes || !f->places) return free(position), 0;
  for (int i = 0; i < n; i++) position[order[i]] = i;
  for (size_t k = 0; k < f->exact->nsuper; k++)
    for (int j = firsts[k]; j < firsts[k + 1]; j++) f->supernodes[j] = k;
  for (int row = 0; row < n; row++)
    for (int entry = starts[row]; entry < starts[row + 1]; entry++) {
      const int i = position[row], j = position[columns[entry]], column = smaller(i, j);
      const int k = f->supernodes[column], height = row_starts[k + 1] - row_starts[k];
      int       low = 0, high = height - 1;
      while (low < high) {
        const int middle = (low + high) / 2;
        if (rows[row_starts[k] + middle] < i + j - column) low = middle + 1;
        else high = middle;
      }
      const int place  = corners[k] + (column - firsts[k]) * height + low;
      f->places[entry] = i >= j ? place : ~place;
    }
  return free(position), 1;
}

/* sums[i] is the sum over the first `width` columns k of a[i, k] * weights[k], for i < count. */
static void combine(const double *a, int stride, int width, const double *weights, int count,
                    double *restrict sums)
{
  int i = 0;

  for (; i + 4 * LANES <= count; i += 4 * LANES) {
    Doubles sum[4] = {{0}};
    for (int k = 0; k < width; k++)
      for (int part = 0; part < 4; part++)
        sum[part] += ((const Doubles *)(a + (size_t)k * stride + i))[part] * weights[k];
    for (int part = 0; part < 4; part++) ((Doubles *)(sums + i))[part] = sum[part];
  }
  for (; i + LANES <= count; i += LANES) {
    Doubles sum = {0};
    for (int k = 0; k < width; k++) sum += *(const Doubles *)(a + (size_t)k * stride + i) * weights[k];
    *(Doubles *)(sums + i) = sum;
  }
  for (; i < count; i++) {
    sums[i] = 0;
    for (int k = 0; k < width; k++) sums[i] += a[(size_t)k * stride + i] * weights[k];
  }
}

/* Finishes a strip's own columns, and takes their share from every later column that they reach. */
static void eliminate(const Factor *f, const Strip *strip, double *const triangles[2],
                      const double *sizes, int *offsets)
{
  const int *firsts = f->exact->super, *row_starts = f->exact->pi, *corners = f->exact->px;
  const int *all_rows = f->exact->s;
  const int *rows     = all_rows + row_starts[f->supernodes[strip->first] + 1] - strip->height;
  double     weights[WIDEST], inverses[WIDEST];

  for (int j = 0, mapped = -1; j < strip->height; j++) {
    const int k = f->supernodes[rows[j]], height = row_starts[k + 1] - row_starts[k];
    const int done = smaller(j, strip->width);
    if (k != mapped)
      for (int i = j, offset = 0; i < strip->height; i++) {
        while (all_rows[row_starts[k] + offset] < rows[i]) offset++;
        offsets[i] = offset;
      }
    mapped = k;
    for (int side = 0; side < 2; side++) {
      const double *own = triangles[side] + strip->corner, *other = triangles[!side] + strip->corner;
      double       *column = triangles[side] + corners[k] + (size_t)(rows[j] - firsts[k]) * height;
      for (int c = 0; c < done; c++) weights[c] = other[(size_t)c * strip->stride + j] * inverses[c];
      combine(own + j, strip->stride, done, weights, strip->height - j, f->work);
      for (int i = j; i < strip->height; i++) column[offsets[i]] -= f->work[i - j];
    }
    if (j < strip->width) {
      const size_t place = strip->corner + (size_t)j * (strip->stride + 1);
      const double size  = sizes[((int *)f->exact->Perm)[rows[j]]];
      double       pivot = triangles[0][place];
      if (fabs(pivot) <= LEAST_PIVOT * size) pivot = copysign(size, pivot);
      triangles[0][place] = triangles[1][place] = pivot, inverses[j] = 1 / pivot;
    }
  }
}

/* `sizes` has a positive one for each row. Returns 0, or CHOLMOD's status if there is no room. */
int factorise_lu(Factor *f, int *starts, int *columns, double *values, double *sizes)
{
  const size_t  size = f->exact->xsize, panel_count = f->panels_end - f->panels;
  double *const triangles[2] = {calloc(size, sizeof(double)), calloc(size, sizeof(double))};
  int          *offsets      = malloc(f->exact->n * sizeof(int));

  if (!f->upper_panels) f->upper_panels = aligned_alloc(sizeof(Floats), panel_count * sizeof(Floats));
  const int has_room = triangles[0] && triangles[1] && offsets && f->upper_panels &&
                       (f->places || find_places(f, starts, columns));
  if (has_room) {
    Floats *panels[2] = {f->panels, f->upper_panels};
    for (int entry = 0; entry < starts[f->exact->n]; entry++) {
      const int place = f->places[entry];
      triangles[place < 0][place < 0 ? ~place : place] = values[entry];
    }
    for (const Strip *strip = f->strips; strip < f->strips + f->count; strip++) {
      eliminate(f, strip, triangles, sizes, offsets);
      for (int side = 0; side < 2; side++)
        panels[side] = store(strip, triangles[side] + strip->corner, f->inverse_pivots + strip->first, panels[side]);
    }
  }
  free(triangles[0]), free(triangles[1]), free(offsets);
  return has_room ? 0 : CHOLMOD_OUT_OF_MEMORY;
}
