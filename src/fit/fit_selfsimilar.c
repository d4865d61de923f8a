#include "fit/fitter.h"

static bool fit(UNUSED const struct fit_request *request, UNUSED struct fitted *fitted,
                struct error *error)
{
    return fail_input(error, "selfsimilar cannot be fitted yet");
}

const struct fitter selfsimilar_fitter = {.name = "selfsimilar", .least_gaps = 2, .fit = fit};
