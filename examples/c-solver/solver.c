/* Forward Euler on a rod, with half a cell at each end. Usage: solver request.json result.csv */
#include "request.h"

typedef struct { int fixed; Field temperature, flux, h, ambient; } End;

static Field datum(const char *face, const char *name) {
    char key[64];
    snprintf(key, sizeof key, "%s.%s", face, name);
    return field(key);
}

static End end(const char *face) {
    return (End){number(face, ".fixed"), datum(face, "temperature"), datum(face, "flux"),
                 datum(face, "h"), datum(face, "ambient")};
}

static double inflow(End e, double t, double T) {
    return at(e.flux, 0, t, T) + at(e.h, 0, t, T) * (at(e.ambient, 0, t, T) - T);
}

int main(int argc, char **argv) {
    if (argc != 3) die("usage:", "solver request.json result.csv");
    read_request(argv[1]);
    FILE *csv = fopen(argv[2], "w");
    if (!csv) die("cannot write", argv[2]);

    int n = number("cells", "");
    double dx = number("size", "") / n, dt = number("dt", "");
    List steps = numbers("steps", "");
    Field initial = field("initial"), source = field("source");
    Field conductivity = field("conductivity"), capacity = field("capacity");
    End left = end("boundary.x_min"), right = end("boundary.x_max");

    /* flow[i] is the heat that enters node i from its left. */
    double *T = malloc((n + 1) * sizeof *T), *flow = malloc((n + 2) * sizeof *flow);
    for (int i = 0; i <= n; i++) T[i] = at(initial, 2 * i, 0, 0);

    fprintf(csv, "t,x,T\n");
    for (long step = 0, frame = 0;; step++) {
        double t = step * dt;
        if (left.fixed) T[0] = at(left.temperature, 0, t, T[0]);
        if (right.fixed) T[n] = at(right.temperature, 0, t, T[n]);
        if (step == steps.at[frame]) {
            for (int i = 0; i <= n; i++) fprintf(csv, "%.17g,%.17g,%.17g\n", t, i * dx, T[i]);
            if (++frame == steps.n) break;
        }
        flow[0] = inflow(left, t, T[0]);
        flow[n + 1] = -inflow(right, t, T[n]);
        for (int i = 1; i <= n; i++)
            flow[i] = at(conductivity, 2 * i - 1, t, (T[i - 1] + T[i]) / 2) * (T[i - 1] - T[i]) / dx;
        for (int i = 0; i <= n; i++) {
            double width = i == 0 || i == n ? dx / 2 : dx;
            double heating = (flow[i] - flow[i + 1]) / width + at(source, 2 * i, t, T[i]);
            T[i] += dt * heating / at(capacity, 2 * i, t, T[i]);
        }
    }
    return fclose(csv) != 0;
}
