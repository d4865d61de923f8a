#include "fit/fitter.h"

static bool fit(UNUSED const struct fit_request *request, UNUSED struct fitted *fitted,
                struct error *error)
{
    return fail_input(error, "poisson cannot be fitted yet");
}

const struct fitter poisson_fitter = {.name = "poisson", .least_gaps = 2, .fit = fit};
