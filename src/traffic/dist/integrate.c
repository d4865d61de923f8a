/* Truncated means of the tails that are too heavy for a closed form. */
#include "traffic/dist/family.h"

/* In ln x. Below the bulk, the integrand falls at least as fast as x. */
#define PANEL_WIDTH 0.25
#define DEPTH_BELOW_BULK 28

double dist_integrate_mean(double (*density)(const void *parameters, double x),
                           const void *parameters, double scale, double x)
{
    /* The five-point Gauss-Legendre rule. */
    static const double points[] = {-0.906179845938664, -0.538469310105683, 0, 0.538469310105683,
                                    0.906179845938664};
    static const double weights[] = {0.236926885056189, 0.478628670499366, 0.568888888888889,
                                     0.478628670499366, 0.236926885056189};
    if (x <= 0 || isinf(x))
        return fmax(x, 0);
    double top = stable_log(x);
    int panels = (int)((fmax(top - stable_log(scale), 0) + DEPTH_BELOW_BULK) / PANEL_WIDTH);
    double sum = 0;
    for (int panel = 0; panel < panels; panel++)
        for (size_t i = 0; i < LENGTH(points); i++) {
            double at = stable_exp(top - PANEL_WIDTH * (panel + (1 + points[i]) / 2));
            sum += at > 0 ? weights[i] * at * density(parameters, at) * at : 0;
        }
    return sum * PANEL_WIDTH / 2;
}
