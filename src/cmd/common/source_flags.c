/* One source from flags. Each flag is the scenario key of the same name. */
#include <stdio.h>

#include "cmd/common/scenario_flags.h"
#include "config/document.h"
#include "util/text.h"

const struct flag source_flags[] = {
    {"model", 0, "NAME", "cbr (the default), speech, poisson, onoff or selfsimilar"},
    {"rate", 0, "RATE", "for each copy: 10kpps, 100Mbps, \"1Gbps L1\" or 50%"},
    {"interval", 0, "TIME", "the gap, for cbr and speech"},
    {"hurst", 0, "H", "the Hurst parameter, for selfsimilar"},
    {"codec", 0, "NAME", "for speech: g711a, g711u, g722, g729, gsm or opus"},
    {"on", 0, "TIME", "ON periods: a time, or a distribution as JSON"},
    {"off", 0, "TIME", "OFF periods, likewise"},
    {"arrivals", 0, "JSON", "any model, as in a scenario"},
    {"name", 0, "NAME", "the source's name"},
    {"count", 0, "N", "independent copies, each its own flow"},
    {"size", 0, "SIZE", "the frame without its FCS: bytes, imix or JSON"},
    {"payload", 0, "SIZE", "the UDP payload's length instead"},
    {"text", 0, "TEXT", "the payload, which may hold {seq}, {copy} and {random}"},
    {"hex", 0, "DIGITS", "the payload, in hex"},
    {"lines", 0, "FILE", "a payload from each line, in turn"},
    {"content", 0, "random", "random bytes in place of zeros"},
    {"batch", 0, "N", "packets for each arrival"},
    {"protocol", 0, "NAME", "udp, tcp, icmp or rtp"},
    {"src", 0, "IP", "the source address"},
    {"dst", 0, "IP", "the destination address"},
    {"src-port", 0, "PORT", "the first copy's source port"},
    {"dst-port", 0, "PORT", "the destination port"},
    {"vlan", 0, "ID", "a VLAN tag"},
    {"dscp", 0, "DSCP", "a number, or a name such as EF"},
    {"packet", 0, "JSON", "any header fields, as in a scenario"},
    {0},
};

#define ARRIVAL_FLAGS "model rate interval hurst codec on off"
#define CONTENT_FLAGS "text hex lines"
#define PACKET_FLAGS "protocol src dst src-port dst-port vlan dscp"

static json_t *value_of(const struct command_line *line, const char *name, struct error *error)
{
    const char *text = flags_text(line, name);
    const char *start = text + strspn(text, " \t\n");
    bool must_be_json = words_find("arrivals packet", name) >= 0;
    bool is_literal = words_find("name " CONTENT_FLAGS, name) >= 0;
    if (!must_be_json && ((*start != '{' && *start != '[') || is_literal))
        return json_incref(json_object_get(line->flags, name));
    char label[32];
    snprintf(label, sizeof label, "--%s", name);
    struct document document;
    if (!document_parse(&document, label, text, error))
        return NULL;
    json_t *value = json_incref(document.root);
    document_free(&document);
    if (!must_be_json || json_is_object(value))
        return value;
    json_decref(value);
    error_set(error, STATUS_BAD_INPUT, "%s: must be a JSON object in { }", label);
    return NULL;
}

static json_t *member_object(json_t *parent, const char *key)
{
    if (!json_object_get(parent, key))
        json_object_set_new(parent, key, json_object());
    return json_object_get(parent, key);
}

static void put(json_t *source, const char *flag, json_t *value)
{
    char key[32];
    snprintf(key, sizeof key, "%s", flag);
    if (strchr(key, '-'))
        *strchr(key, '-') = '_';
    if (words_find(ARRIVAL_FLAGS, flag) >= 0)
        json_object_set(member_object(source, "arrivals"), key, value);
    else if (words_find(PACKET_FLAGS, flag) >= 0)
        json_object_set(member_object(source, "packet"), key, value);
    else if (words_find(CONTENT_FLAGS, flag) >= 0)
        json_object_set(member_object(source, "content"), key, value);
    else if (words_find("arrivals packet", flag) >= 0)
        json_object_update_missing(member_object(source, key), value);
    else
        json_object_set(source, key, value);
}

bool source_from_flags(const struct command_line *line, json_t **source, struct error *error)
{
    *source = NULL;
    if (flags_has(line, "text") + flags_has(line, "hex") + flags_has(line, "lines") +
            flags_has(line, "content") >
        1)
        return fail_input(error,
                          "--text, --hex, --lines and --content each give the payload; keep one");
    for (const struct flag *flag = source_flags; flag->name; flag++) {
        if (!flags_has(line, flag->name))
            continue;
        json_t *value = value_of(line, flag->name, error);
        if (!value)
            return false;
        *source = *source ? *source : json_object();
        put(*source, flag->name, value);
        json_decref(value);
    }
    if (!*source || flags_has(line, "arrivals"))
        return true;
    json_t *arrivals = member_object(*source, "arrivals");
    const char *model = flags_has(line, "model") ? flags_text(line, "model") : "cbr";
    if (!flags_has(line, "model"))
        json_object_set_new(arrivals, "model", json_string(model));
    /* At top speed any rate will do. */
    if (flags_has(line, "topspeed") && !flags_has(line, "rate") && !flags_has(line, "interval") &&
        words_find_any_case("cbr poisson", model) >= 0)
        json_object_set_new(arrivals, "rate", json_string("1Mpps"));
    return true;
}
