#include "fit/fitter.h"

static bool fit(UNUSED const struct fit_request *request, UNUSED struct fitted *fitted,
                struct error *error)
{
    return fail_input(error, "speech cannot be fitted yet");
}

const struct fitter speech_fitter = {.name = "speech", .least_gaps = 2, .fit = fit};
