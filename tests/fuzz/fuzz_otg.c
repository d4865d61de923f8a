/*
 * The input's first line is a config of the Open Traffic Generator API, and the others are updates
 * to it. The interfaces are made up, and nothing is opened.
 */
#include <stdlib.h>

#include "control/otg/update.h"
#include "fuzz.h"
#include "scenario/scenario.h"

#define MOST_UPDATES 4

/* Only lab0 knows its speed. */
static bool describe(struct otg_port *port, UNUSED struct error *error)
{
    port->speed = strcmp(port->location, "lab0") == 0 ? 1e9 : 0;
    port->mtu = 1500;
    return true;
}

/* A flow that was accepted must be able to start, as it was promised. */
static void require_source(const struct otg_config *config, const struct otg_flow *flow)
{
    struct error error;
    struct scenario scenario;
    json_t *root = json_pack("{si s[O]}", "seed", 1, "sources", flow->source);
    REQUIRE(flow->name && flow->tx_port < config->port_count && flow->pps > 0);
    REQUIRE(scenario_read(root, &(struct scenario_context){0}, &scenario, &error));
    const struct source *source = scenario.sources[0];
    REQUIRE(source->size.most <= frame_largest_within(&source->frame, 1500));
    REQUIRE(flow->is_measured == (source->frame.layout.stamp_bytes > 0));
    REQUIRE(source->packets == (flow->packets > 0 ? flow->packets : NO_LIMIT));
    scenario_free(&scenario);
    json_decref(root);
}

/* Without a config, the line is one. */
static bool take_request(struct bytes line, struct otg_config **config)
{
    struct error error = {0};
    struct arena arena = {0};
    struct otg_reading reading = {.warnings = json_array()};
    struct otg_interfaces interfaces = {json_pack("[ss]", "lab0", "lab1"), describe};
    struct otg_update update = {0};
    char *copy = (char *)copy_of(line);
    struct node root = node_root(otg_parse(copy, line.count, &error), &arena, &error);
    bool is_valid =
        root.json && (*config ? otg_update_read(&reading, root, *config, &update)
                              : !!(*config = otg_config_read(&reading, root, &interfaces)));
    if (is_valid)
        otg_update_apply(&update, *config);
    else
        require_clear_error(&error);
    REQUIRE(is_valid || error.status == STATUS_BAD_INPUT);
    otg_update_free(&update);
    free(copy);
    json_decref(root.json);
    json_decref(reading.warnings);
    json_decref(interfaces.allowed);
    arena_free(&arena);
    return is_valid;
}

void fuzz_otg(struct bytes input)
{
    struct otg_config *config = NULL;
    if (!take_request(take_line(&input), &config))
        return;
    for (int i = 0; i < MOST_UPDATES && input.count > 0; i++)
        take_request(take_line(&input), &config);
    for (size_t i = 0; i < config->flow_count; i++)
        require_source(config, &config->flows[i]);
    otg_config_free(config);
}
