/* The transforms of `paper` and `cheng2020`. At their widths, a pass over memory costs as much as a
 * convolution's products, so each layer does its leaky ReLU, pixel shuffle and shortcut itself. */

#include "kernels.c"
#ifdef __AVX__
#include <immintrin.h>
#endif

#define SLOPE 0.01f

INLINE vec gate(vec sign, vec x) { return x * choose(sign > 0, all(1), all(SLOPE)); }

/* 3×3 convolutions, as in kernels.c. The output is shuffled to twice the size if `shuffled`, and its
 * channels then come by sub-pixel. `leaky` applies the ReLU, and `shortcut`, if any, is added last.
 * Going back, the ReLU's sign is that of y − shortcut. */

typedef struct { long height, width, channels, shuffled; } Output;

/* Where a tile's 16 pixels start, or −1 beyond the picture. */
INLINE void offsets(Output o, long tile, long *places) {
    long across = quarters(o.width), down = quarters(o.height);
    long picture = tile / across / down, top = tile / across % down * 4, left = tile % across * 4;
    for (long i = 0; i < 16; i++) {
        long row = top + i / 4, column = left + i % 4;
        long start = (picture * o.height + row) * o.width * o.channels;
        start += column * (o.shuffled ? o.channels / 2 : o.channels);
        places[i] = row < o.height && column < o.width ? start : -1;
    }
}

/* The lower two sub-pixels lie a row further on. */
INLINE long channel(Output o, long c) {
    return o.shuffled && c >= o.channels / 2 ? c + (o.width - 1) * o.channels / 2 : c;
}

INLINE void fetch_tile(Output o, const long *places, long c, const float *data) {
    if (data && c % 16 == 0)
        for (int i = 0; i < 16; i++) __builtin_prefetch(data + places[i] + channel(o, c), 0, 2);
}

static void write_outputs(const float *planes, long first, long count, Output o, const float *bias,
                          long leaky, const float *shortcut, float *y) {
    long places[16], ahead[16];
    for (long tile = 0; tile < count; tile++, planes += o.channels) {
        offsets(o, first + tile, places), offsets(o, first + tile + 2, ahead);
        for (long c = 0; c < o.channels; c += LANES) {
            vec v[36];
            fetch_tile(o, ahead, c, shortcut), fetch_tile(o, ahead, c, y);
            UNROLLED for (int j = 0; j < 6; j++) {
                UNROLLED for (int i = 0; i < 6; i++)
                    v[6 * i + j] = AT(planes + (6 * i + j) * plane(o.channels) + c);
                a_transposed(v + j, 6);
            }
            UNROLLED for (int i = 0; i < 4; i++) {
                a_transposed(v + 6 * i, 1);
                UNROLLED for (int j = 0; j < 4; j++) {
                    if (places[4 * i + j] < 0) continue;
                    long at = places[4 * i + j] + channel(o, c);
                    vec value = v[6 * i + j] + AT(bias + c);
                    if (leaky) value = gate(value, value);
                    AT(y + at) = shortcut ? value + AT(shortcut + at) : value;
                }
            }
        }
    }
}

/* y is null if there was no ReLU. */
static void read_gradients(const float *dy, const float *y, const float *shortcut, long first,
                           long count, Output o, float *planes) {
    long places[16], ahead[16];
    for (long tile = 0; tile < count; tile++, planes += o.channels) {
        offsets(o, first + tile, places), offsets(o, first + tile + 2, ahead);
        for (long c = 0; c < o.channels; c += LANES) {
            vec v[36];
            fetch_tile(o, ahead, c, dy), fetch_tile(o, ahead, c, y);
            fetch_tile(o, ahead, c, shortcut);
            UNROLLED for (int i = 0; i < 4; i++) {
                UNROLLED for (int j = 0; j < 4; j++) {
                    long at = places[4 * i + j] + channel(o, c);
                    vec d = all(0);
                    if (places[4 * i + j] >= 0) {
                        d = AT(dy + at);
                        if (y) d = gate(shortcut ? AT(y + at) - AT(shortcut + at) : AT(y + at), d);
                    }
                    v[6 * i + j] = d;
                }
                a_plain(v + 6 * i, 1);
            }
            UNROLLED for (int j = 0; j < 6; j++) {
                a_plain(v + j, 6);
                UNROLLED for (int i = 0; i < 6; i++)
                    AT(planes + (6 * i + j) * plane(o.channels) + c) = v[6 * i + j];
            }
        }
    }
}

void layer(long batch, long height, long width, long in, long out, long shuffled, long leaky,
           float *x, const float *u, const float *bias, const float *shortcut, float *y) {
    float *v = floats(36 * plane(in)), *m = floats(36 * plane(out));
    long tiles = batch * quarters(height) * quarters(width);
    for (long first = 0; first < tiles; first += TILES) {
        long count = least(TILES, tiles - first);
        gather((Pictures){height, width, in, x}, first, count, 1, v);
        for (int i = 0; i < 36; i++)
            pointwise(count, in, out, v + i * plane(in), u + i * in * out, NULL, m + i * plane(out));
        write_outputs(m, first, count, (Output){height, width, out, shuffled}, bias, leaky, shortcut, y);
    }
    free(v), free(m);
}

/* dx becomes the gradient of x plus `start`, if there is one. Its rows are set just before use. */
void layer_back(long batch, long height, long width, long in, long out, long shuffled, float *x,
                const float *u, const float *shortcut, const float *y, const float *dy,
                const float *start, float *dx, float *du, float *dbias) {
    float *v = floats(36 * plane(in)), *dm = floats(36 * plane(out));
    long across = quarters(width), down = quarters(height), tiles = batch * down * across, set = 0;
    for (long first = 0; first < tiles; first += TILES) {
        long count = least(TILES, tiles - first), band = (first + count - 1) / across;
        gather((Pictures){height, width, in, x}, first, count, 1, v);
        read_gradients(dy, y, shortcut, first, count, (Output){height, width, out, shuffled}, dm);
        add_rows(count, out, dm + 7 * plane(out), dbias);
        for (int i = 0; i < 36; i++) {
            float *inputs = v + i * plane(in), *outputs = dm + i * plane(out);
            pointwise_back(count, in, out, inputs, NULL, outputs, NULL, du + i * in * out, NULL);
            pointwise(count, out, in, outputs, u + i * in * out, NULL, inputs);
        }
        long reached = (band / down * height + least(band % down * 4 + 5, height)) * width * in;
        if (start) memcpy(dx + set, start + set, (reached - set) * sizeof(float));
        else memset(dx + set, 0, (reached - set) * sizeof(float));
        set = reached;
        scatter(v, first, count, 1, NULL, (Pictures){height, width, in, dx});
    }
    free(v), free(dm);
}

/* A 3×3 convolution of stride 2 with its ReLU, and beside it a 1×1 of stride 2, as products of
 * patches. The sides of x are even, and its channels are of any number unless dx is wanted. */

enum { READ, ADD };

INLINE void patches(Pictures x, long first, long count, int action, float *rows) {
    long across = x.width / 2, down = x.height / 2, run = 3 * x.channels;
    for (long p = first; p < first + count; p++) {
        long row = p / across % down * 2, column = p % across * 2, skipped = column ? 0 : x.channels;
        for (long i = -1; i < 2; i++, rows += run) {
            long pixel = (p / across / down * x.height + row + i) * x.width + column - 1;
            long from = row + i < 0 ? run : skipped;
            float *place = x.data + pixel * x.channels;
            if (action == ADD)
                for (long c = from; c < run; c += LANES) AT(place + c) += AT(rows + c);
            else {
                if (from) memset(rows, 0, from * sizeof(float));
                memcpy(rows + from, place + from, (run - from) * sizeof(float));
            }
        }
    }
}

/* w is (9 · in, out), and w_skip is (in, out). */
void halving(long batch, long height, long width, long in, long out, float *x, const float *w,
             const float *bias, const float *w_skip, const float *skip_bias, float *y, float *skip) {
    float *rows = floats(PIXELS * 16 * in);
    long pixels = batch * height * width / 4;
    for (long p = 0; p < pixels; p += PIXELS, y += PIXELS * out, skip += PIXELS * out) {
        long count = least(PIXELS, pixels - p);
        patches((Pictures){height, width, in, x}, p, count, READ, rows);
        product(count, out, 9 * in, plain(rows, 9 * in), w, bias, 0, y);
        for (long i = 0; i < count * out; i += LANES) AT(y + i) = gate(AT(y + i), AT(y + i));
        product(count, out, in, plain(rows + 4 * in, 9 * in), w_skip, skip_bias, 0, skip);
    }
    free(rows);
}

/* w is (out, 9 · in) and w_skip is (out, in), but their gradients are laid out as going forward. */
void halving_back(long batch, long height, long width, long in, long out, float *x, const float *w,
                  const float *w_skip, const float *y, const float *dy, const float *dskip,
                  float *dx, float *dw, float *dbias, float *dw_skip, float *dskip_bias) {
    float *rows = floats(PIXELS * 16 * in), *d = floats(PIXELS * out), *centre = rows + PIXELS * 9 * in;
    long pixels = batch * height * width / 4, set = 0;
    for (long p = 0; p < pixels; p += PIXELS, y += PIXELS * out, dy += PIXELS * out, dskip += PIXELS * out) {
        long count = least(PIXELS, pixels - p);
        patches((Pictures){height, width, in, x}, p, count, READ, rows);
        for (long i = 0; i < count * out; i += LANES) AT(d + i) = gate(AT(y + i), AT(dy + i));
        product(9 * in, out, count, transposed(rows, 9 * in), d, dw, out, dw);
        product(in, out, count, transposed(rows + 4 * in, 9 * in), dskip, dw_skip, out, dw_skip);
        add_rows(count, out, d, dbias), add_rows(count, out, dskip, dskip_bias);
        if (!dx) continue;
        pointwise(count, out, 9 * in, d, w, NULL, rows);
        pointwise(count, out, in, dskip, w_skip, NULL, centre);
        for (long i = 0; i < count; i++) add_rows(1, in, centre + i * in, rows + (9 * i + 4) * in);
        long reached = ((p + count - 1) / (width / 2) + 1) * 2 * width * in;
        memset(dx + set, 0, (reached - set) * sizeof(float));
        set = reached;
        patches((Pictures){height, width, in, dx}, p, count, ADD, rows);
    }
    free(rows), free(d);
}

/* GDN or its inverse, plus a shortcut. gamma is (inputs, outputs), and gamma_back its transpose. */

INLINE vec root(vec x) {
#if defined __AVX512F__
    return _mm512_sqrt_ps(x);
#elif defined __AVX__
    return _mm256_sqrt_ps(x);
#endif
    for (int i = 0; i < LANES; i++) x[i] = __builtin_sqrtf(x[i]);
    return x;
}

static void norms(long count, long width, const float *x, const float *gamma, const float *beta,
                  float *squares, float *norm) {
    for (long i = 0; i < count * width; i += LANES) AT(squares + i) = AT(x + i) * AT(x + i);
    pointwise(count, width, width, squares, gamma, beta, norm);
}

void gdn(long pixels, long width, long inverse, const float *x, const float *gamma,
         const float *beta, const float *shortcut, float *y) {
    float *squares = floats(2 * PIXELS * width), *norm = squares + PIXELS * width;
    for (long p = 0; p < pixels; p += PIXELS) {
        long count = least(PIXELS, pixels - p), at = p * width;
        norms(count, width, x + at, gamma, beta, squares, norm);
        for (long i = 0; i < count * width; i += LANES, at += LANES) {
            vec r = root(AT(norm + i));
            AT(y + at) = (inverse ? AT(x + at) * r : AT(x + at) / r) + AT(shortcut + at);
        }
    }
    free(squares);
}

void gdn_back(long pixels, long width, long inverse, const float *x, const float *gamma,
              const float *gamma_back, const float *beta, const float *dy, float *dx,
              float *dgamma, float *dbeta) {
    float *squares = floats(3 * PIXELS * width), *norm = squares + PIXELS * width;
    float *dsquares = norm + PIXELS * width;
    for (long p = 0; p < pixels; p += PIXELS, x += PIXELS * width, dy += PIXELS * width) {
        long count = least(PIXELS, pixels - p);
        norms(count, width, x, gamma, beta, squares, norm);
        for (long i = 0; i < count * width; i += LANES) {
            vec r = 1 / root(AT(norm + i)), pull = 0.5f * AT(dy + i) * AT(x + i) * r;
            AT(dx + i) = AT(dy + i) * (inverse ? AT(norm + i) * r : r);
            AT(norm + i) = inverse ? pull : -pull * r * r;
        }
        pointwise_back(count, width, width, squares, gamma_back, norm, dsquares, dgamma, dbeta);
        for (long i = 0; i < count * width; i += LANES) AT(dx + i) += 2 * AT(x + i) * AT(dsquares + i);
        dx += PIXELS * width;
    }
    free(squares);
}
