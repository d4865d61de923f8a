/* One trial of `freshet firewall`, from its load. */
#pragma once

#include "lab/trial/firewall.h"

#define FIREWALL_SMALL_RESPONSE 1000

/* The context of these two is the `struct firewall`. The second has a connection for each address
 * of the first. */
scenario_maker firewall_make_scenario, firewall_make_trickle;

/* The connections a second of this load that --max-rate and the link allow. */
bool firewall_highest_rate(struct firewall *test, struct connection_load load, double *cps);

/* The mean payload of one of its connections, both ways. */
double firewall_payload(const struct connection_load *load);

/* Runs it, and adds it to the list. False after an error or a signal. */
bool firewall_trial(struct firewall *test, struct connection_load load, trial_reviewer *review,
                    json_t *list, struct trial *trial);

/*
 * TCP hides an overload by taking longer. This fails a trial whose connections ended well after
 * the `span` of load that was over at `end`.
 */
void firewall_review_pace(const struct firewall *test, double span, double end,
                          struct trial *trial);

/* Adds to the reasons why it did not pass. */
void firewall_add_cause(struct trial *trial, const char *format, ...) PRINTF_LIKE(2, 3);

/* Whether the device closes every connection before it has made so many exchanges, without load or
 * pause. False after an error or a signal. */
bool firewall_probe_keep_alive(struct firewall *test, uint32_t exchanges, bool *closes_early);

/* Where the device failed it, unless Freshet's own losses could be why. */
void firewall_blame(struct trial *trial);

/* Sets a result's figure and its limit. With no pass, it is 0 only if that is the device's doing.
 */
void firewall_set_result(json_t *result, const char *key, double value, enum limit limited_by);
