/* The two searches of Kronecker product composition. */
#pragma once

#include "study/fit/arrivals/fitter.h"
#include "study/fit/markov/kpc_product.h"
#include "study/fit/markov/kpc_trace.h"

/* Fills in a product that has its `stages` and a `count` above 0. It is valid even when late. */
void kpc_search(const struct kpc_trace *trace, const struct fit_request *request,
                struct kpc_product *product);

/* Sets only the factors' odds, and returns the squared relative miss that is left. */
double kpc_match_third_order(const struct kpc_trace *trace, struct kpc_product *product);
