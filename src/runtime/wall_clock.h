/* The stamps carry the wall clock, and go on doing so after it has been stepped. */
#pragma once

struct runtime;

/* The workers change their stamps when the receiver expects it, so that a step is no latency. */
void wall_clock_follow(struct runtime *runtime);
