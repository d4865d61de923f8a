/* A Gaussian time series: white or fractional noise, through an ARMA filter, and then summed. */
#pragma once

#include "config/keys.h"
#include "traffic/model/long_memory.h"

/*
 * An ARMA filter in Gray and Markel's lattice form. Fed white noise, its states are independent, so
 * its steady state can be drawn directly, however slowly it forgets.
 */
struct arma {
    struct arma_stage *stages; /* each has one number of state */
    size_t count;
    double variance; /* of the output, for the same noise */
};

struct process {
    const struct long_memory *memory; /* NULL for white noise */
    size_t lanes;                     /* noises that take turns: the period, if it is seasonal */
    struct arma filter;
    size_t warm_up; /* steps in which the filter settles to fractional noise */
    double scale;   /* gives the filter's output a variance of 1 */
    size_t period;
    size_t sums, seasonal_sums; /* the whole parts of the two `d` */
};

/* A process's state is this, and process_numbers() numbers. */
struct process_position {
    struct random random;
    size_t season;
};

extern const struct key process_keys[];

/* An absent node is white noise. */
bool process_parse(struct node node, struct process *process);

static inline bool process_is_integrated(const struct process *process)
{
    return process->sums + process->seasonal_sums > 0;
}

size_t process_numbers(const struct process *process);

/* Takes zeroed numbers to the steady state. An integrated process starts from 0. */
void process_start(const struct process *process, struct process_position *position,
                   double *numbers);

/* A standard normal value, or for an integrated process a sum of them. */
double process_step(const struct process *process, struct process_position *position,
                    double *numbers);
