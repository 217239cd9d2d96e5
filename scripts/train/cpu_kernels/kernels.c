/* The heavy layers of `compact` in float32, forward and backward, for one core.
 *
 * Pictures are channels-last, and every count of channels is a multiple of 16. Work goes in
 * chunks that stay in the cache. Gradients of weights and biases are added to what is there.
 */

#pragma once
#include <stdlib.h>
#include <string.h>

#ifdef __AVX512F__
#define LANES 16
#define ACROSS 4 /* The most vectors in a row of a panel: there are 32 registers, and else 16. */
#else
#define LANES 8
#define ACROSS 2
#endif

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int mask __attribute__((vector_size(4 * LANES)));

long lanes(void) { return LANES; }

#define PIXELS 96 /* In a chunk. */
#define TILES 48  /* Of 4×4 pixels, in a chunk. */
#define LEAK 0.125f
#define CLAMP 2.0f
#define AT(pointer) (*(vec *)(pointer))
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 6")

INLINE long least(long a, long b) { return a < b ? a : b; }
INLINE vec all(float value) { return (vec){0} + value; }
INLINE vec choose(mask where, vec a, vec b) { return (vec)((where & (mask)a) | (~where & (mask)b)); }
static float *floats(long count) { return aligned_alloc(64, count * sizeof(float)); }

/* Matrix products */

/* Element (i, k) is at data[i * row + k * column], so a transpose costs nothing. */
typedef struct { const float *data; long row, column; } Matrix;
INLINE Matrix plain(const float *data, long width) { return (Matrix){data, width, 1}; }
INLINE Matrix transposed(const float *data, long width) { return (Matrix){data, 1, width}; }

/* Up to 6 rows and ACROSS vectors of a product, whose sums fill the registers. */
INLINE void panel(int rows, int across, long n, long k, Matrix a, const float *b,
                  const float *start, long start_row, float *out) {
    vec sums[6][ACROSS], row[ACROSS];
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < across; j++)
            sums[i][j] = start ? AT(start + i * start_row + j * LANES) : all(0);
    _Pragma("GCC unroll 2") for (; k; k--, b += n, a.data += a.column) {
        UNROLLED for (int j = 0; j < across; j++) row[j] = AT(b + j * LANES);
        UNROLLED for (int i = 0; i < rows; i++)
            UNROLLED for (int j = 0; j < across; j++) sums[i][j] += a.data[i * a.row] * row[j];
    }
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < across; j++) AT(out + i * n + j * LANES) = sums[i][j];
}

/* Ask for the next `share` of what lies behind an operand: the next chunk will need it. */
INLINE void fetch(const float **next, long share) {
    for (long i = 0; i < share; i += 16, *next += 16) __builtin_prefetch(*next, 0, 2);
}

/* The panels of all `m` rows. `next` holds what lies behind a, b and out. */
INLINE void strip(int across, long m, long n, long k, Matrix a, const float *b, const float *start,
                  long start_row, float *out, const float **next) {
    long area = 6 * across * LANES, a_share = area * k / n, b_share = area * k / m;
    for (long i = 0, rows; i < m; i += rows) {
        fetch(next, a_share), fetch(next + 1, b_share), fetch(next + 2, area);
        Matrix part = {a.data + i * a.row, a.row, a.column};
        const float *from = start ? start + i * start_row : NULL;
        float *to = out + i * n;
        if (m - i >= 6 && m - i != 8) panel(rows = 6, across, n, k, part, b, from, start_row, to);
        else if (m - i >= 4) panel(rows = 4, across, n, k, part, b, from, start_row, to);
        else panel(rows = 1, across, n, k, part, b, from, start_row, to);
    }
}

/* out (m, n) = a (m, k) · b (k, n) + start, which is null, one row (start_row 0) or a matrix. */
static void product(long m, long n, long k, Matrix a, const float *b, const float *start,
                    long start_row, float *out) {
    const float *next[] = {a.data + m * k, b + k * n, out + m * n};
    for (long j = 0, across; j < n; j += across * LANES) {
        long left = (n - j) / LANES, strips = (left + ACROSS - 1) / ACROSS;
        const float *from = start ? start + j : NULL;
        across = (left + strips - 1) / strips;
#define STRIP(count) if (across == count) strip(count, m, n, k, a, b + j, from, start_row, out + j, next)
        STRIP(2);
#if ACROSS == 4
        STRIP(1); STRIP(3); STRIP(4);
#endif
    }
}

static void add_rows(long rows, long width, const float *x, float *sums) {
    for (long i = 0; i < rows; i++)
        for (long c = 0; c < width; c += LANES) AT(sums + c) += AT(x + i * width + c);
}

/* 1×1 convolutions. Weights are (inputs, outputs) going forward, and (outputs, inputs) back. */

void pointwise(long pixels, long in, long out, const float *x, const float *w, const float *bias,
               float *y) {
    for (long p = 0; p < pixels; p += PIXELS)
        product(least(PIXELS, pixels - p), out, in, plain(x + p * in, in), w, bias, 0, y + p * out);
}

/* Each of dx, dw and dbias may be null. */
void pointwise_back(long pixels, long in, long out, const float *x, const float *w,
                    const float *dy, float *dx, float *dw, float *dbias) {
    for (long p = 0; p < pixels; p += PIXELS, x += PIXELS * in, dy += PIXELS * out) {
        long count = least(PIXELS, pixels - p);
        if (dx) product(count, in, out, plain(dy, out), w, NULL, 0, dx + p * in);
        if (dw) product(out, in, count, transposed(dy, out), x, dw, in, dw);
        if (dbias) add_rows(count, out, dy, dbias);
    }
}

/* A block after its 3×3 convolution. `pair` holds each pixel's values and then its gates. */

static void leaky(long count, const float *sign, const float *x, float *y) {
    for (long i = 0; i < count; i += LANES)
        AT(y + i) = AT(x + i) * choose(AT(sign + i) > 0, all(1), all(LEAK));
}

INLINE vec clamped(vec x) {
    return choose(x > CLAMP, all(CLAMP), choose(x < -CLAMP, all(-CLAMP), x));
}

static void multiply(long pixels, long hidden, const float *pair, float *gated) {
    for (long p = 0; p < pixels; p++, pair += 2 * hidden, gated += hidden)
        for (long c = 0; c < hidden; c += LANES)
            AT(gated + c) = AT(pair + c) * clamped(AT(pair + hidden + c));
}

void gated(long pixels, long width, long hidden, const float *x, const float *spatial,
           const float *w_pair, const float *bias, const float *w_out, float *pair, float *y) {
    float *h = floats(PIXELS * hidden);
    for (long p = 0; p < pixels; p += PIXELS, spatial += PIXELS * hidden) {
        long count = least(PIXELS, pixels - p);
        leaky(count * hidden, spatial, spatial, h);
        pointwise(count, hidden, 2 * hidden, h, w_pair, bias, pair + 2 * p * hidden);
        multiply(count, hidden, pair + 2 * p * hidden, h);
        product(count, width, hidden, plain(h, hidden), w_out, x + p * width, width, y + p * width);
    }
    free(h);
}

void gated_back(long pixels, long width, long hidden, const float *spatial, const float *pair,
                const float *w_pair, const float *w_out, const float *dy, float *dspatial,
                float *dw_pair, float *dbias, float *dw_out) {
    float *h = floats(4 * PIXELS * hidden), *dh = h + PIXELS * hidden, *dpair = dh + PIXELS * hidden;
    for (long p = 0; p < pixels; p += PIXELS, spatial += PIXELS * hidden) {
        long count = least(PIXELS, pixels - p);
        multiply(count, hidden, pair, h);
        pointwise_back(count, hidden, width, h, w_out, dy + p * width, dh, dw_out, NULL);
        for (long i = 0; i < count; i++, pair += 2 * hidden)
            for (long c = 0; c < hidden; c += LANES) {
                vec d = AT(dh + i * hidden + c), gate = AT(pair + hidden + c);
                mask open = (gate > -CLAMP) & (gate < CLAMP);
                AT(dpair + 2 * i * hidden + c) = d * clamped(gate);
                AT(dpair + (2 * i + 1) * hidden + c) = choose(open, d * AT(pair + c), all(0));
            }
        leaky(count * hidden, spatial, spatial, h);
        pointwise_back(count, hidden, 2 * hidden, h, w_pair, dpair, dh, dw_pair, dbias);
        leaky(count * hidden, spatial, dh, dspatial + p * hidden);
    }
    free(h);
}

/* 3×3 convolutions by Winograd's F(4×4, 3×3) (Lavin and Gray 2016), with a quarter of the products.
 * A tile's 6×6 inputs become 36 planes, each with a matrix of weights, and those its 4×4 outputs. */

INLINE void b_transposed(vec *v, int s) {
    vec d0 = v[0], d1 = v[s], d2 = v[2 * s], d3 = v[3 * s], d4 = v[4 * s], d5 = v[5 * s];
    vec p = d4 - 4 * d2, q = d3 - 4 * d1, r = d4 - d2, t = d3 - d1;
    v[0] = 4 * d0 - 5 * d2 + d4, v[s] = p + q, v[2 * s] = p - q;
    v[3 * s] = r + 2 * t, v[4 * s] = r - 2 * t, v[5 * s] = 4 * d1 - 5 * d3 + d5;
}

INLINE void b_plain(vec *v, int s) {
    vec first = v[0], p = v[s] + v[2 * s], q = v[s] - v[2 * s];
    vec r = v[3 * s] + v[4 * s], t = v[3 * s] - v[4 * s], last = v[5 * s];
    v[0] = 4 * first, v[s] = 4 * (last - q) - 2 * t, v[2 * s] = -5 * first - 4 * p - r;
    v[3 * s] = q + 2 * t - 5 * last, v[4 * s] = first + p + r;
}

INLINE void a_transposed(vec *v, int s) {
    vec p = v[s] + v[2 * s], q = v[s] - v[2 * s], r = v[3 * s] + v[4 * s], t = v[3 * s] - v[4 * s];
    v[0] += p + r, v[s] = q + 2 * t, v[2 * s] = p + 4 * r, v[3 * s] = q + 8 * t + v[5 * s];
}

INLINE void a_plain(vec *v, int s) {
    vec p = v[0] + v[2 * s], q = v[s] + v[3 * s];
    vec r = v[0] + 4 * v[2 * s], t = 2 * v[s] + 8 * v[3 * s];
    v[5 * s] = v[3 * s], v[s] = p + q, v[2 * s] = p - q, v[3 * s] = r + t, v[4 * s] = r - t;
}

typedef struct { long height, width, channels; float *data; } Pictures;

/* From one plane of a chunk to the next. The slack keeps them in different sets of the cache. */
INLINE long plane(long channels) { return TILES * channels + 16; }
INLINE long quarters(long length) { return (length + 3) / 4; }

/* Where a tile's pixels lie, with a rim of `rim`. Those beyond the picture lie at `outside`. */
INLINE void locate(Pictures x, long tile, int rim, float *outside, float **places) {
    long across = quarters(x.width), down = quarters(x.height);
    long picture = tile / across / down, top = tile / across % down * 4, left = tile % across * 4;
    for (long i = 0, row = top - rim; i < 4 + 2 * rim; i++, row++)
        for (long j = 0, column = left - rim; j < 4 + 2 * rim; j++, column++) {
            int inside = row >= 0 && row < x.height && column >= 0 && column < x.width;
            long pixel = (picture * x.height + row) * x.width + column;
            places[6 * i + j] = inside ? x.data + pixel * x.channels : outside;
        }
}

/* Inputs (with a rim) or gradients of outputs (without) to planes. */
INLINE void gather(Pictures x, long first, long count, int rim, float *planes) {
    float zeros[x.channels], *places[36];
    int side = 4 + 2 * rim;
    memset(zeros, 0, sizeof zeros);
    for (long tile = 0; tile < count; tile++, planes += x.channels) {
        locate(x, first + tile, rim, zeros, places);
        for (long c = 0; c < x.channels; c += LANES) {
            vec v[36];
            UNROLLED for (int i = 0; i < side; i++) {
                UNROLLED for (int j = 0; j < side; j++) v[6 * i + j] = AT(places[6 * i + j] + c);
                (rim ? b_transposed : a_plain)(v + 6 * i, 1);
            }
            UNROLLED for (int j = 0; j < 6; j++) {
                (rim ? b_transposed : a_plain)(v + j, 6);
                UNROLLED for (int i = 0; i < 6; i++)
                    AT(planes + (6 * i + j) * plane(x.channels) + c) = v[6 * i + j];
            }
        }
    }
}

/* Planes to outputs (without a rim, on top of `bias`) or gradients of inputs (with one, added). */
INLINE void scatter(const float *planes, long first, long count, int rim, const float *bias,
                    Pictures y) {
    float waste[y.channels], *places[36];
    int side = 4 + 2 * rim;
    memset(waste, 0, sizeof waste);
    for (long tile = 0; tile < count; tile++, planes += y.channels) {
        locate(y, first + tile, rim, waste, places);
        for (long c = 0; c < y.channels; c += LANES) {
            vec v[36];
            UNROLLED for (int j = 0; j < 6; j++) {
                UNROLLED for (int i = 0; i < 6; i++)
                    v[6 * i + j] = AT(planes + (6 * i + j) * plane(y.channels) + c);
                (rim ? b_plain : a_transposed)(v + j, 6);
            }
            UNROLLED for (int i = 0; i < side; i++) {
                (rim ? b_plain : a_transposed)(v + 6 * i, 1);
                UNROLLED for (int j = 0; j < side; j++) {
                    float *place = places[6 * i + j] + c;
                    AT(place) = v[6 * i + j] + AT(rim ? place : bias + c);
                }
            }
        }
    }
}

/* u is (36, in, out). */
void spatial(long batch, long height, long width, long in, long out, float *x, const float *u,
             const float *bias, float *y) {
    float *v = floats(36 * plane(in)), *m = floats(36 * plane(out));
    long tiles = batch * quarters(height) * quarters(width);
    for (long first = 0; first < tiles; first += TILES) {
        long count = least(TILES, tiles - first);
        gather((Pictures){height, width, in, x}, first, count, 1, v);
        for (int i = 0; i < 36; i++)
            pointwise(count, in, out, v + i * plane(in), u + i * in * out, NULL, m + i * plane(out));
        scatter(m, first, count, 0, bias, (Pictures){height, width, out, y});
    }
    free(v), free(m);
}

/* u and du are (36, out, in). The gradient of x is added to dx. */
void spatial_back(long batch, long height, long width, long in, long out, float *x, const float *u,
                  float *dy, float *dx, float *du, float *dbias) {
    float *v = floats(36 * plane(in)), *dm = floats(36 * plane(out));
    long tiles = batch * quarters(height) * quarters(width);
    for (long first = 0; first < tiles; first += TILES) {
        long count = least(TILES, tiles - first);
        gather((Pictures){height, width, in, x}, first, count, 1, v);
        gather((Pictures){height, width, out, dy}, first, count, 0, dm);
        add_rows(count, out, dm + 7 * plane(out), dbias); /* That plane holds each tile's sum. */
        for (int i = 0; i < 36; i++) {
            float *inputs = v + i * plane(in), *outputs = dm + i * plane(out);
            pointwise_back(count, in, out, inputs, NULL, outputs, NULL, du + i * in * out, NULL);
            pointwise(count, out, in, outputs, u + i * in * out, NULL, inputs);
        }
        scatter(v, first, count, 1, NULL, (Pictures){height, width, in, dx});
    }
    free(v), free(dm);
}

/* Any other square kernel, as a product with the inputs that each output's window covers. */

typedef struct { long size, stride, padding; } Window;
INLINE long windows(long length, Window w) { return (length + 2 * w.padding - w.size) / w.stride + 1; }

/* Copy the windows of `count` outputs to `rows`, or add those rows back to where they came from. */
INLINE void unfold(Pictures x, Window w, long first, long count, int back, float *rows) {
    long across = windows(x.width, w), down = windows(x.height, w);
    for (long p = first; p < first + count; p++) {
        long top = p / across % down * w.stride - w.padding, left = p % across * w.stride - w.padding;
        for (long row = top; row < top + w.size; row++)
            for (long column = left; column < left + w.size; column++, rows += x.channels) {
                int inside = row >= 0 && row < x.height && column >= 0 && column < x.width;
                long at = ((p / across / down * x.height + row) * x.width + column) * x.channels;
                for (long c = 0; c < x.channels; c += LANES)
                    if (!back) AT(rows + c) = inside ? AT(x.data + at + c) : all(0);
                    else if (inside) AT(x.data + at + c) += AT(rows + c);
            }
    }
}

/* w is (taps · in, out). */
void windowed(long batch, long height, long width, long in, long out, long size, long stride,
              long padding, float *x, const float *w, const float *bias, float *y) {
    Window window = {size, stride, padding};
    long pixels = batch * windows(height, window) * windows(width, window), row = size * size * in;
    float *rows = floats(PIXELS * row);
    for (long p = 0; p < pixels; p += PIXELS) {
        long count = least(PIXELS, pixels - p);
        unfold((Pictures){height, width, in, x}, window, p, count, 0, rows);
        pointwise(count, row, out, rows, w, bias, y + p * out);
    }
    free(rows);
}

/* w and dw are (out, taps · in). The gradient of x is added to dx. Any gradient may be null. */
void windowed_back(long batch, long height, long width, long in, long out, long size, long stride,
                   long padding, float *x, const float *w, const float *dy, float *dx, float *dw,
                   float *dbias) {
    Window window = {size, stride, padding};
    long pixels = batch * windows(height, window) * windows(width, window), row = size * size * in;
    float *rows = floats(PIXELS * row);
    for (long p = 0; p < pixels; p += PIXELS, dy += PIXELS * out) {
        long count = least(PIXELS, pixels - p);
        unfold((Pictures){height, width, in, x}, window, p, count, 0, rows);
        pointwise_back(count, row, out, rows, NULL, dy, NULL, dw, dbias);
        if (!dx) continue;
        pointwise(count, out, row, dy, w, NULL, rows);
        unfold((Pictures){height, width, in, dx}, window, p, count, 1, rows);
    }
    free(rows);
}
