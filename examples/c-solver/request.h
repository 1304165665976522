/* Reading a heatbench request for a rod. Each key starts a line, so no JSON parser is needed. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct { int n; double *at; } List;
typedef struct { int nt, nT, nx; double *values; } Field;

static char *request;
static List times, sweep;

static void die(const char *problem, const char *subject) {
    fprintf(stderr, "%s %s\n", problem, subject);
    exit(1);
}

/* The number, or the list of numbers, under the key "<name><suffix>". */
static List numbers(const char *name, const char *suffix) {
    char key[128], *next;
    snprintf(key, sizeof key, "\n\"%s%s\": ", name, suffix);
    char *text = strstr(request, key);
    if (!text) die("the request has no key", key + 1);
    text += strlen(key);
    List list = {0, malloc((strcspn(text, "\n") / 2 + 1) * sizeof(double))};
    for (text += *text == '['; *text != '\n'; text = next + 1) {
        double value = strtod(text, &next);
        if (next == text) break;
        list.at[list.n++] = value;
        if (*next != ',') break;
    }
    return list;
}

static double number(const char *name, const char *suffix) { return numbers(name, suffix).at[0]; }

static Field field(const char *name) {
    double *shape = numbers(name, ".shape").at;
    return (Field){shape[0], shape[1], shape[2], numbers(name, ".values").at};
}

static void read_request(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) die("cannot read", path);
    fseek(file, 0, SEEK_END);
    size_t size = ftell(file);
    rewind(file);
    request = calloc(size + 1, 1);
    if (fread(request, 1, size, file) != size) die("cannot read", path);
    fclose(file);
    times = numbers("times", "");
    sweep = numbers("T", "");
}

/* Cubic interpolation at a fraction of the way through n even samples. */
typedef struct { int first, count; double weight[4]; } Stencil;

static Stencil stencil(double fraction, int n) {
    double place = fraction * (n - 1);
    int count = n < 4 ? n : 4;
    Stencil s = {place >= n - 2 ? n - count : place >= 1 ? (int)place - 1 : 0, count, {1, 1, 1, 1}};
    for (int j = 0; j < count; j++)
        for (int m = 0; m < count; m++)
            if (m != j) s.weight[j] *= (place - s.first - m) / (j - m);
    return s;
}

/* A field at x = half * dx/2, at the time t and the temperature T. */
static double at(Field f, int half, double t, double T) {
    double low = f.nT > 1 ? sweep.at[0] : 0, high = f.nT > 1 ? sweep.at[f.nT - 1] : 1, sum = 0;
    Stencil a = stencil(t / times.at[times.n - 1], f.nt);
    Stencil b = stencil(T < low ? 0 : T > high ? 1 : (T - low) / (high - low), f.nT);
    for (int i = 0; i < a.count; i++)
        for (int j = 0; j < b.count; j++) {
            int row = (a.first + i) * f.nT + b.first + j;
            sum += a.weight[i] * b.weight[j] * f.values[row * f.nx + (f.nx > 1 ? half : 0)];
        }
    return sum;
}
