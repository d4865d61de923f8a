/* A search for the largest value that passes, which takes hints from the trials that fail. */
#pragma once

#include "lab/trial/trial.h"

struct bracket {
    double low;  /* passed, or 0 */
    double high; /* failed, or INFINITY */
    double least, most, resolution;
    bool is_whole; /* values are whole numbers */
    enum limit limited_by;

    double hints[2];
    int hints_taken;
};

struct bracket bracket_make(double first, double least, double most, double resolution);

/* The value to try, or 0 when `low` is the answer. */
double bracket_next(struct bracket *bracket);

/* `carried` is the part of the load that got through, or 0 where that says nothing. */
void bracket_record(struct bracket *bracket, double value, enum limit limited_by, double carried);

/* Roughly. */
double bracket_trials_left(const struct bracket *bracket);
