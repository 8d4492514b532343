/* The triangular solves. They follow factor.c. */

/* With a constant width, a strip's part of the vector stays in registers. */
#define FOR_WIDTH(width, step, ...) \
  switch (width) { \
  case 1: step(__VA_ARGS__, 1); break; \
  case 2: step(__VA_ARGS__, 2); break; \
  case 3: step(__VA_ARGS__, 3); break; \
  case 4: step(__VA_ARGS__, 4); break; \
  case 5: step(__VA_ARGS__, 5); break; \
  case 6: step(__VA_ARGS__, 6); break; \
  case 7: step(__VA_ARGS__, 7); break; \
  default: step(__VA_ARGS__, STRIP); \
  }

/* GCC converts a whole vector in two halves, and lane by lane in one instruction. */
INLINE Doubles widened(const Floats *narrow)
{
  Doubles wide;
  for (int i = 0; i < LANES; i++) wide[i] = ((const float *)narrow)[i];
  return wide;
}

INLINE void forward_strip(const Floats *panel, const int *rows, int height, double *y, int width)
{
  double own[STRIP];

  for (int j = 0; j < width; j++) own[j] = y[rows[0] + j];
  for (int top = 0; top < height; top += LANES, panel += width) {
    Doubles sums[2] = {{0}};
    for (int j = 0; j < width; j++) sums[j % 2] += widened(panel + j) * own[j];
    sums[0] += sums[1];
    for (int i = 0; i < LANES; i++) y[rows[top + i]] += sums[0][i];
  }
}

INLINE void backward_strip(const Floats *end, const int *rows, int height, double *y, int width)
{
  Doubles sums[STRIP] = {{0}};

  for (int top = height - LANES; top >= 0; top -= LANES) {
    Doubles gathered = {0};
    for (int i = 0; i < LANES; i++) gathered[i] = y[rows[top + i]];
    end -= width;
    for (int j = 0; j < width; j++) sums[j] += widened(end + j) * gathered;
  }
  for (int j = 0; j < width; j++) {
    double sum = 0;
    for (int i = 0; i < LANES; i++) sum += sums[j][i];
    y[rows[0] + j] += sum;
  }
}

/* `shared` gets what the interface is owed. */
void forward(const Factor *f, const double *b, double *shared)
{
  const Floats *panel = f->panels[0];
  double       *y     = f->work;

  for (int i = 0; i < f->interior; i++) y[f->position[i]] = b[f->entries[i]];
  memset(y + f->interior, 0, (f->size - f->interior + LANES) * sizeof(double));
  for (const Supernode *s = f->supernodes; s < f->supernodes + f->count; s++)
    for (int j = 0; j < s->width; j += STRIP) {
      const int width = smaller(STRIP, s->width - j), height = padded(s->height - j);
      FOR_WIDTH(width, forward_strip, panel, s->rows + j, height, y);
      panel += width * height / LANES;
    }
  memcpy(shared, y + f->interior, (f->size - f->interior) * sizeof(double));
}

/* Goes on from `forward`, with the solution on the interface. */
void backward(const Factor *f, double *x, const double *shared)
{
  const Floats *end = f->panels[1] + f->panel_columns;
  double       *y   = f->work;

  for (int i = 0; i < f->interior; i++) y[i] *= f->inverse_pivots[i];
  memcpy(y + f->interior, shared, (f->size - f->interior) * sizeof(double));
  for (const Supernode *s = f->supernodes + f->count; s-- > f->supernodes;)
    for (int j = (s->width - 1) / STRIP * STRIP; j >= 0; j -= STRIP) {
      const int width = smaller(STRIP, s->width - j), height = padded(s->height - j);
      FOR_WIDTH(width, backward_strip, end, s->rows + j, height, y);
      end -= width * height / LANES;
    }
  for (int i = 0; i < f->interior; i++) x[f->entries[i]] = y[f->position[i]];
}
