/* Multifrontal elimination without pivoting. It follows factor.c.

   A supernode's front is the dense matrix of its rows. It is kept as the lower triangles of itself
   and of its transpose, which are its two sides, column by column. A symmetric one has one side. */

enum { FINE = 0, NOT_DEFINITE = 1, NO_ROOM = -1 };
/* Columns are eliminated BLOCK at a time, and updated in tiles that fill the registers. */
enum { BLOCK = 32, TILE_COLUMNS = 4, TILE_VECTORS = 3 };
/* Relative to the size of its row, a pivot that is nothing but round-off. */
static const double LEAST_PIVOT = 1e-12;

typedef struct {
  const int    *starts, *columns;
  const double *values;
} Rows;

typedef struct {
  int     height, stride, sides;
  double *side[2];
  void   *memory;
} Front;

static int open_front(Front *front, int height, int sides)
{
  if (front->memory) return 1;
  const size_t area = (size_t)padded(height) * (height + TILE_COLUMNS);
  if (!(front->memory = calloc(sides * area + LANES, sizeof(double)))) return 0;
  front->height = height, front->stride = padded(height), front->sides = sides;
  front->side[0] = (double *)(((size_t)front->memory + sizeof(Doubles)) & -sizeof(Doubles));
  front->side[1] = front->side[0] + (sides - 1) * area;
  return 1;
}

INLINE void update_tile(double *target, const double *source, size_t stride, int depth,
                        double weights[][TILE_COLUMNS], int vectors)
{
  Doubles sums[TILE_COLUMNS][TILE_VECTORS] = {{{0}}};

  for (int k = 0; k < depth; k++, source += stride)
    for (int j = 0; j < TILE_COLUMNS; j++)
      for (int i = 0; i < vectors; i++) sums[j][i] += ((const Doubles *)source)[i] * weights[k][j];
  for (int j = 0; j < TILE_COLUMNS; j++)
    for (int i = 0; i < vectors; i++) ((Doubles *)(target + j * stride))[i] -= sums[j][i];
}

/* Takes the share of the eliminated columns `from` to `begin` off the columns `begin` to `end`. */
static void update(const Front *front, const double *inverses, int from, int begin, int end)
{
  const size_t stride = front->stride;
  const int    depth  = begin - from;
  double       weights[BLOCK][TILE_COLUMNS];

  for (int side = 0; side < front->sides && depth; side++)
    for (int left = begin; left < end; left += TILE_COLUMNS) {
      const double *source = front->side[side] + from * stride, *other = front->side[!side] + from * stride;
      double       *target = front->side[side] + left * stride;
      int           top    = left / LANES * LANES;
      for (int k = 0; k < depth; k++)
        for (int j = 0; j < TILE_COLUMNS; j++)
          weights[k][j] = left + j < end ? other[k * stride + left + j] * inverses[from + k] : 0;
      for (; top + TILE_VECTORS * LANES <= front->stride; top += TILE_VECTORS * LANES)
        update_tile(target + top, source + top, stride, depth, weights, TILE_VECTORS);
      if (top + LANES < front->stride) update_tile(target + top, source + top, stride, depth, weights, 2);
      else if (top < front->stride) update_tile(target + top, source + top, stride, depth, weights, 1);
    }
}

/* Eliminates the first `width` columns. `sizes` are those of the rows, by their `order`. */
static int eliminate(const Front *front, int width, double *inverses, const double *sizes, const int *order)
{
  const size_t stride = front->stride;

  for (int j = 0; j < width; j++) {
    const int block = j / BLOCK * BLOCK, tile = j / TILE_COLUMNS * TILE_COLUMNS;
    if (j == tile) update(front, inverses, block, j, smaller(j + TILE_COLUMNS, width));
    for (int side = 0; side < front->sides; side++)
      for (int k = tile; k < j; k++) {
        const double weight = front->side[!side][k * stride + j] * inverses[k];
        Doubles     *target = (Doubles *)(front->side[side] + j * stride), *source = (Doubles *)(front->side[side] + k * stride);
        for (int i = j / LANES; i < front->stride / LANES; i++) target[i] -= source[i] * weight;
      }
    double pivot = front->side[0][j * (stride + 1)];
    if (front->sides == 1 && !(pivot > 0)) return NOT_DEFINITE;
    if (front->sides == 2 && fabs(pivot) <= LEAST_PIVOT * sizes[order[j]]) pivot = copysign(sizes[order[j]], pivot);
    inverses[j] = 1 / pivot;
    if (j + 1 == width || j + 1 == block + BLOCK) update(front, inverses, block, j + 1, front->height);
  }
  return FINE;
}

/* Stores the strip whose first entry is `corner`. */
static Floats *store(const double *corner, size_t stride, int width, int height, const double *inverses, Floats *panel)
{
  Doubles solved[STRIP];

  for (int top = 0; top < height; top += LANES, panel += width) {
    for (int j = width - 1; j >= 0; j--) {
      const double *column = corner + j * stride;
      Doubles       sum    = -*(const Doubles *)(column + top);
      for (int i = top; i < smaller(top + LANES, width); i++) sum[i - top] = 0;
      for (int k = width - 1; k > j; k--) sum -= solved[k] * column[k];
      solved[j] = sum * inverses[j];
      panel[j]  = __builtin_convertvector(solved[j], Floats);
      if (top <= j && j < top + LANES) solved[j][j - top] = 1;
    }
  }
  return panel;
}

/* Adds the matrix's own entries. The transpose's rows are the columns of side 0. */
static void add_entries(const Factor *f, const Supernode *s, const Front *front, const Rows *rows, int *places)
{
  for (int i = 0; i < s->height; i++) places[s->rows[i]] = i;
  for (int side = 0; side < front->sides; side++)
    for (int j = 0; j < s->width; j++) {
      const Rows *source = &rows[front->sides - 1 - side];
      const int   row    = f->entries[f->order[s->first + j]];
      for (int entry = source->starts[row]; entry < source->starts[row + 1]; entry++) {
        const int i = f->position[source->columns[entry]];
        if (i >= s->first + j) front->side[side][(size_t)j * front->stride + places[i]] += source->values[entry];
      }
    }
}

static void add_to_parent(const Supernode *s, const Front *front, const int *parent_rows, const Front *parent, int *places)
{
  for (int i = s->width, place = 0; i < s->height; places[i++] = place)
    while (parent_rows[place] < s->rows[i]) place++;
  for (int side = 0; side < front->sides; side++)
    for (int j = s->width; j < s->height; j++) {
      const double *source = front->side[side] + (size_t)j * front->stride;
      double       *target = parent->side[side] + (size_t)places[j] * parent->stride;
      for (int i = j; i < s->height; i++) target[places[i]] += source[i];
    }
}

static int eliminate_all(Factor *f, const Rows *rows, const double *sizes, Front *fronts, int *places)
{
  const int sides     = 1 + (f->panels[0] != f->panels[1]);
  Floats   *panels[2] = {f->panels[0], f->panels[1]};

  for (int k = 0; k < f->count; k++) {
    const Supernode *s        = &f->supernodes[k];
    Front           *front    = &fronts[k];
    double          *inverses = f->inverse_pivots + s->first;
    if (!open_front(front, s->height, sides)) return NO_ROOM;
    add_entries(f, s, front, rows, places);
    if (eliminate(front, s->width, inverses, sizes, f->order + s->first)) return NOT_DEFINITE;
    for (int side = 0; side < sides; side++)
      for (int j = 0; j < s->width; j += STRIP)
        panels[side] = store(front->side[side] + (size_t)j * (front->stride + 1), front->stride,
                             smaller(STRIP, s->width - j), s->height - j, inverses + j, panels[side]);
    if (s->parent >= 0) {
      const Supernode *parent = &f->supernodes[s->parent];
      if (!open_front(&fronts[s->parent], parent->height, sides)) return NO_ROOM;
      add_to_parent(s, front, parent->rows, &fronts[s->parent], places);
    }
    free(front->memory), front->memory = NULL;
  }
  return open_front(&fronts[f->count], f->size - f->interior, sides) ? FINE : NO_ROOM;
}

/* `rows` are the matrix's, and then its transpose's. `sizes` has a positive one for each of the
   interior's. `schur` gets what their elimination adds to the interface's block, row by row. */
int factorise(Factor *f, const Rows *rows, const double *sizes, double *schur)
{
  const size_t shared = f->size - f->interior;
  Front       *fronts = calloc(f->count + 1, sizeof(Front));
  int         *places = malloc((f->size + 1) * sizeof(int));
  const int    status = fronts && places ? eliminate_all(f, rows, sizes, fronts, places) : NO_ROOM;

  for (size_t j = 0; j < shared && status == FINE; j++)
    for (size_t i = j; i < shared; i++) {
      const Front *last     = &fronts[f->count];
      schur[i * shared + j] = last->side[0][j * last->stride + i];
      schur[j * shared + i] = last->side[1][j * last->stride + i];
    }
  for (int k = 0; fronts && k <= f->count; k++) free(fronts[k].memory);
  free(fronts), free(places);
  return status;
}
