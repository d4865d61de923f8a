/* How unevenly requests or flows fall on their objects. */
#pragma once

#include "study/stats/sample.h"

/* The likeliest exponent of Zipf's law, given each object's count in any order. 0 is even. */
double zipf_exponent(struct sample counts);
