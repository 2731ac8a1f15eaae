/* Waveform inversion: a ring of transducers surrounds a phantom, each sends in turn, and all listen.
 * The contrast q = beta - 1 of each pixel is recovered from their data by gradients, stepping up in frequency.
 * The data come from a scene of their own, so the inversion cannot profit from sharing their errors. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include "example_tools.h"

enum { SIDE = 64, N = SIDE * SIDE, RING = 40, STEPS = 10 };
static double ring[2 * RING];
static double complex measured[RING * RING];

/* A body with a rim, three organs and two small lesions. */
static double phantom(double x, double y) {
    static const struct { double x, y, width, height, contrast; } ellipses[7] = {
        {0, 0, 0.72, 0.84, 0.3},          {0, 0, 0.6, 0.72, -0.2},        {-0.25, 0.15, 0.16, 0.33, -0.3},
        {0.24, 0.3, 0.2, 0.17, 0.2},      {0.27, -0.16, 0.12, 0.12, -0.25}, {-0.16, -0.45, 0.07, 0.07, 0.25},
        {0.1, -0.48, 0.055, 0.055, 0.25}};
    double q = 0;
    for (int e = 0; e < 7; e++) {
        double r = hypot((x - ellipses[e].x) / ellipses[e].width, (y - ellipses[e].y) / ellipses[e].height);
        q += ellipses[e].contrast * (1 + tanh((1 - r) * ellipses[e].width / 0.025)) / 2;
    }
    return q;
}

static int32_t material(int64_t n, const double *points, void *alpha, void *beta, void *user_data) {
    (void)alpha, (void)user_data;
    for (int64_t i = 0; i < n; i++) ((double complex *)beta)[i] = 1 + phantom(points[2 * i], points[2 * i + 1]);
    return 0;
}

static void listen_to(hss_scene *scene, double complex *data) {
    check(hss_scene_response(scene, HSS_POINT_SOURCES, RING, ring, HSS_SCATTERED_FIELD, RING, ring, data, RING, NULL));
}

/* Half the squared misfit of the data, and its gradient in q. */
static double misfit(hss_scene *model, const double *q, double *gradient) {
    static double complex beta[N], d_beta[N], weights[RING * RING];
    double sum = 0;
    for (int i = 0; i < N; i++) beta[i] = 1 + q[i];
    check(hss_scene_set_pixels(model, SIDE, SIDE, NULL, beta));
    listen_to(model, weights);
    for (int i = 0; i < RING * RING; i++) {
        weights[i] = conj(weights[i] - measured[i]);
        sum += pow(cabs(weights[i]), 2) / 2;
    }
    check(hss_scene_gradient(model, HSS_POINT_SOURCES, RING, ring, HSS_SCATTERED_FIELD, RING, ring, weights, RING,
                             NULL, d_beta));
    for (int i = 0; i < N; i++) gradient[i] = creal(d_beta[i]);
    return sum;
}

static double dot(const double *a, const double *b) {
    double sum = 0;
    for (int i = 0; i < N; i++) sum += a[i] * b[i];
    return sum;
}

/* Gradient descent with the step lengths of Barzilai and Borwein. */
static void descend(hss_scene *model, double *q) {
    static double gradient[N], change[N];
    double length = misfit(model, q, gradient);
    length /= dot(gradient, gradient);
    for (int step = 0; step < STEPS; step++) {
        for (int i = 0; i < N; i++) q[i] += change[i] = -length * gradient[i];
        double slope_before = dot(change, gradient);
        misfit(model, q, gradient);
        double curvature = dot(change, gradient) - slope_before;
        if (curvature > 0) length = dot(change, change) / curvature;
    }
}

int main(void) {
    static const double wavenumbers[5] = {3, 6, 11, 17, 24};
    static double truth[N], q[N], gap[N];
    for (int t = 0; t < 2 * RING; t++) ring[t] = 1.5 * (t % 2 ? sin : cos)(2 * M_PI * (t / 2) / RING);
    for (int i = 0; i < N; i++) truth[i] = phantom((2.0 * (i % SIDE) + 1) / SIDE - 1, (2.0 * (i / SIDE) + 1) / SIDE - 1);

    hss_scene *body, *model;
    check(hss_scene_create(1, -1, 1, -1, 1, &body));
    check(hss_scene_set_material(body, material, NULL, HSS_THREAD_SAFE));
    check(hss_scene_create(1, -1, 1, -1, 1, &model));
    check(hss_scene_set_spacing(model, 2.0 / SIDE));

    double error = 1;
    for (int f = 0; f < 5; f++) {
        check(hss_scene_set_wavenumber(body, wavenumbers[f]));
        check(hss_scene_set_wavenumber(model, wavenumbers[f]));
        listen_to(body, measured);
        descend(model, q);
        for (int i = 0; i < N; i++) gap[i] = q[i] - truth[i];
        error = sqrt(dot(gap, gap) / dot(truth, truth));
        printf("after k = %2.0f the error in the image is %.3f\n", wavenumbers[f], error);
    }
    hss_scene_free(body);
    hss_scene_free(model);

    /* The truth is on the left, and the result on the right. */
    enum { ZOOM = 5 };
    picture png = begin_picture("inversion.png", 2 * SIDE * ZOOM, SIDE * ZOOM);
    for (int y = SIDE * ZOOM - 1; y >= 0; y--)
        for (int x = 0; x < 2 * SIDE * ZOOM; x++)
            add_pixel(&png, (x < SIDE * ZOOM ? truth : q)[x / ZOOM % SIDE + SIDE * (y / ZOOM)] / 0.35);
    end_picture(&png);
    return error < 0.1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
