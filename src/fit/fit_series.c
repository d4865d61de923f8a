#include "fit/fitter.h"

static bool fit(UNUSED const struct fit_request *request, UNUSED struct fitted *fitted,
                struct error *error)
{
    return fail_input(error, "series cannot be fitted yet");
}

const struct fitter series_fitter = {.name = "series", .least_gaps = 2, .fit = fit};
