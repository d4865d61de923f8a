/* A class's addresses and ports: as many and as popular as the trace's, but none of its hosts. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/report.h"
#include "study/fit/flows/flow_class.h"
#include "study/fit/popularity.h"
#include "util/json_build.h"

#define PORTS (UINT16_MAX + 1)
#define LEAST_USES 3
#define PORT_SLOTS 20

/* The flows of each address at one end, as packets of a table whose keys have only that. */
static struct sample count_by_host(const struct conversations *flows, uint8_t version,
                                   bool of_servers)
{
    struct flow_table hosts = {0};
    for (const struct conversation *flow = flows->at; flow < flows->at + flows->count; flow++) {
        struct flow_key key = {0};
        memcpy(key.dst, of_servers ? flow->key.dst : flow->key.src, sizeof key.dst);
        if (flow->key.version == version && conversation_is_connection(flow)) {
            uint32_t place = flow_table_place(&hosts, &key);
            hosts.at[place].packets++;
        }
    }
    struct sample counts = sample_room(hosts.count + 1);
    while (counts.count < hosts.count) {
        counts.at[counts.count] = (double)hosts.at[counts.count].packets;
        counts.count++;
    }
    flow_table_free(&hosts);
    return counts;
}

static uint32_t *uses_of(const struct flow_study *study, const struct flow_key *key)
{
    return &study->port_uses[(key->protocol == IPPROTO_TCP ? PORTS : 0) + key->dst_port];
}

void flow_study_count_ends(struct flow_study *study)
{
    for (size_t is_ipv6 = 0; is_ipv6 < LENGTH(study->hosts); is_ipv6++) {
        struct sample clients = count_by_host(&study->flows, is_ipv6 ? 6 : 4, false);
        struct sample servers = count_by_host(&study->flows, is_ipv6 ? 6 : 4, true);
        study->hosts[is_ipv6] =
            (struct hosts_seen){clients.count, servers.count, zipf_exponent(servers)};
        sample_free(&clients);
        sample_free(&servers);
    }
    study->port_uses = must_allocate(2 * (size_t)PORTS, sizeof *study->port_uses);
    for (size_t i = 0; i < study->flows.count; i++)
        ++*uses_of(study, &study->flows.at[i].key);
}

uint16_t service_port(const struct flow_study *study, const struct conversation *flow)
{
    uint16_t port = flow->key.dst_port;
    return port < FIRST_REGISTERED_PORT || *uses_of(study, &flow->key) >= LEAST_USES ||
                   (port < FIRST_PRIVATE_PORT && flow->key.src_port >= FIRST_PRIVATE_PORT)
               ? port
               : 0;
}

/* A range has no weights, so a port is listed as often as its share calls for. */
json_t *class_ports(const struct flow_study *study, struct flow_class class)
{
    struct sample ports = sample_make(class.count);
    for (size_t i = 0; i < class.count; i++) {
        uint16_t port = service_port(study, class.members[i]->flow);
        ports.at[i] = port ? port : OTHER_PORT;
    }
    sample_sort(&ports);
    size_t slots = class.count < PORT_SLOTS ? class.count : PORT_SLOTS;
    json_t *values = json_array();
    for (size_t i = 0; i < slots; i++)
        json_array_append_new(
            values, json_integer((json_int_t)ports.at[(2 * i + 1) * ports.count / slots / 2]));
    sample_free(&ports);
    if (!json_equal(json_array_get(values, 0), json_array_get(values, slots - 1)))
        return json_pack("{so ss}", "values", values, "pick", "random");
    json_t *only = json_incref(json_array_get(values, 0));
    json_decref(values);
    return only;
}

/* From the ranges that RFC 2544 and RFC 5180 set aside for tests. */
json_t *host_address(bool is_ipv6, bool is_server, size_t number)
{
    return is_ipv6 ? json_sprintf(is_server ? "2001:2:0:1::%zx" : "2001:2::%zx", number)
                   : json_sprintf("198.%d.%zu.%zu", is_server ? 19 : 18, number >> 8,
                                  number & UINT8_MAX);
}

json_t *host_range(bool is_ipv6, bool is_server, size_t count)
{
    json_t *first = host_address(is_ipv6, is_server, 1);
    return count < 2 ? first
                     : json_pack("{so so}", "from", first, "to",
                                 host_address(is_ipv6, is_server,
                                              count < MOST_HOSTS ? count : MOST_HOSTS));
}

json_t *class_packet(const struct flow_study *study, struct flow_class class)
{
    bool is_ipv6 = class.members[0]->flow->key.version == 6;
    const struct hosts_seen *hosts = &study->hosts[is_ipv6];
    json_t *src = host_range(is_ipv6, false, hosts->clients),
           *dst = host_range(is_ipv6, true, hosts->servers);
    if (hosts->clients > 1)
        report_set(src, "pick", json_string("random"));
    if (hosts->servers > 1)
        json_object_update_new(dst, json_pack("{ss so}", "pick", "zipf", "exponent",
                                              json_rounded(hosts->exponent, 3)));
    json_t *packet =
        json_pack("{so so so}", "src", src, "dst", dst, "dst_port", class_ports(study, class));
    size_t marks[DSCPS] = {0};
    for (size_t i = 0; i < class.count; i++)
        if (++marks[class.members[i]->flow->dscp] == class.count / 2 + 1 &&
            class.members[i]->flow->dscp)
            report_set(packet, "dscp", dscp_json(class.members[i]->flow->dscp));
    return packet;
}
