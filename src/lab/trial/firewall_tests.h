/*
 * One run of each of the firewall's tests. Each fills in a result, which has an empty list of
 * `trials`, and is false after an error or a signal.
 */
#pragma once

#include "lab/trial/firewall.h"

typedef bool firewall_finder(struct firewall *test, uint32_t response, json_t *result);

firewall_finder firewall_find_connection_rate, firewall_find_goodput; /* firewall_rates.c */
firewall_finder firewall_find_capacity, firewall_find_teardown;       /* firewall_table.c */
