#include "fit/fitter.h"

static bool fit(UNUSED const struct fit_request *request, UNUSED struct fitted *fitted,
                struct error *error)
{
    return fail_input(error, "onoff cannot be fitted yet");
}

const struct fitter onoff_fitter = {.name = "onoff", .least_gaps = 2, .fit = fit};
