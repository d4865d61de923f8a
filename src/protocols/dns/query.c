#include "protocols/dns/query.h"

#include <ctype.h>
#include <ldns/ldns.h>

#include "protocols/requests/pool.h"
#include "protocols/requests/request_file.h"

#define TYPE_AND_CLASS_BYTES 4
#define LONGEST_NAME_TEXT 1024 /* with every byte escaped */
#define LINE_FORM "a name and a type, such as \"example.test AAAA\""

struct dns_query {
    struct template name; /* as on the wire, unless it has placeholders */
    uint16_t type;
    int growth; /* from such a name's text to the wire */
};

static bool read_type(const char *text, uint16_t *type, struct error *error)
{
    const char *digits = strncasecmp(text, "TYPE", 4) == 0 ? text + 4 : text;
    char *end = NULL;
    unsigned long number = isdigit((unsigned char)*digits) ? strtoul(digits, &end, 10)
                                                           : ldns_get_rr_type_by_name(text);
    *type = (uint16_t)number;
    return (number > 0 && number <= UINT16_MAX && (!end || !*end)) ||
           fail_input(error, "\"%.60s\" is not a DNS type; write one such as A, AAAA, MX or TYPE65",
                      text);
}

/* NULL where it is no name. */
static ldns_rdf *encode_name(const struct template *name, const struct request *request)
{
    char text[LONGEST_NAME_TEXT + 1];
    if (template_write(name, request, NULL) > LONGEST_NAME_TEXT)
        return NULL;
    text[template_write(name, request, (uint8_t *)text)] = '\0';
    return ldns_dname_new_frm_str(text);
}

static bool read_name(struct node node, const char *text, uint64_t key, struct dns_query *query)
{
    static const struct request widest = {.sequence = UINT64_MAX, .copy = LIMIT_COPIES - 1};
    for (const char *at = text; *at; at++)
        if (*at <= ' ' || *at > '~' || strchr(",;\"", *at) || strncmp(at, "://", 3) == 0)
            return fail_input(node.error,
                              "this is not a bare domain name; write one such as www.example.test, "
                              "with a space before any type, and xn-- for other alphabets");
    query->name = template_make(node.arena, text, key);
    /* An escape could take in a placeholder's digits, and be valid for only some of its values. */
    if (query->name.content && strchr(text, '\\'))
        return fail_input(
            node.error,
            "a name with a placeholder cannot hold a backslash; remove one or the other");
    ldns_rdf *wire = encode_name(&query->name, &widest);
    if (!wire)
        return fail_input(node.error,
                          "\"%.60s\" is not a domain name; give each label 1 to 63 bytes and the "
                          "whole at most 253, with 20 for any {seq}",
                          text);
    size_t length = ldns_rdf_size(wire);
    if (query->name.content)
        query->growth = (int)length - (int)template_write(&query->name, &widest, NULL);
    else
        query->name = (struct template){
            .bytes = memcpy(arena_allocate(node.arena, length, 1), ldns_rdf_data(wire), length),
            .length = (uint32_t)length};
    ldns_rdf_deep_free(wire);
    return true;
}

static bool read_file(struct node node, uint16_t type, uint64_t key, struct messages *messages)
{
    struct request_file file;
    bool is_valid = request_file_read(node, LINE_FORM, 3 * sizeof(struct dns_query), &file);
    struct dns_query *each = arena_allocate(node.arena, is_valid ? file.count : 1, sizeof *each);
    for (size_t i = 0; is_valid && i < file.count; i++) {
        char *const *words = file.lines[i].words;
        each[i].type = type;
        is_valid = (read_name(node, words[0], key, &each[i]) &&
                    (!words[1] || read_type(words[1], &each[i].type, node.error))) ||
                   request_file_blame(&file, i);
    }
    *messages = (struct messages){each, sizeof *each, file.count};
    free(file.lines);
    return is_valid;
}

bool dns_queries_read(const struct node *request, uint64_t key, struct messages *messages)
{
    struct dns_query *query = arena_allocate(request->arena, 1, sizeof *query);
    struct node name = node_member(request, "query");
    const char *type = "A";
    const char *text = NULL;
    if (!node_text(node_member(request, "type"), &type) || !node_text(name, &text))
        return false;
    if (!read_type(type, &query->type, request->error))
        return node_blame(node_member(request, "type"));
    if (node_has(request, "file"))
        return read_file(node_member(request, "file"), query->type, key, messages);
    if (!text)
        return node_fail(request->json ? *request : *request->parent,
                         "a name server needs a name to look up; pass --query NAME, or give "
                         "\"request\" a \"query\" or a \"file\"");
    *messages = (struct messages){query, sizeof *query, 1};
    return read_name(name, text, key, query) || node_blame(name);
}

uint32_t dns_measure(const struct request *request)
{
    const struct dns_query *query = request->message;
    int name_bytes = (int)template_write(&query->name, request, NULL) + query->growth;
    return DNS_HEADER_BYTES + (uint32_t)name_bytes + TYPE_AND_CLASS_BYTES;
}

void dns_write_query(struct request *request)
{
    const struct dns_query *query = request->message;
    ldns_rdf *encoded = query->name.content ? encode_name(&query->name, request) : NULL;
    if (query->name.content && !encoded) /* its widest form was checked */
        memory_exhausted();
    size_t name_bytes = encoded ? ldns_rdf_size(encoded) : query->name.length;
    request->length = (uint32_t)(DNS_HEADER_BYTES + name_bytes + TYPE_AND_CLASS_BYTES);
    uint8_t *out = request->bytes = must_resize(request->bytes, request->length, 1);
    memset(out, 0, DNS_HEADER_BYTES);
    LDNS_ID_SET(out, (uint16_t)request->id);
    LDNS_RD_SET(out);
    ldns_write_uint16(out + LDNS_QDCOUNT_OFF, 1);
    out = mempcpy(out + DNS_HEADER_BYTES,
                  encoded ? (const char *)ldns_rdf_data(encoded) : query->name.bytes, name_bytes);
    ldns_write_uint16(out, query->type);
    ldns_write_uint16(out + 2, LDNS_RR_CLASS_IN);
    ldns_rdf_deep_free(encoded);
}

bool dns_is_truncated(const uint8_t *reply)
{
    return LDNS_TC_WIRE(reply);
}

static bool is_error(unsigned code)
{
    return code != LDNS_RCODE_NOERROR && code != LDNS_RCODE_NXDOMAIN;
}

bool dns_is_reply(const struct request *request, const uint8_t *reply, size_t length)
{
    if (length < DNS_HEADER_BYTES || !LDNS_QR_WIRE(reply) || LDNS_ID_WIRE(reply) != request->id ||
        LDNS_OPCODE_WIRE(reply) != LDNS_PACKET_QUERY)
        return false;
    /* A server that refuses a query, or cuts its answer short, may leave the question out. */
    if (LDNS_QDCOUNT(reply) == 0)
        return is_error(LDNS_RCODE_WIRE(reply)) || dns_is_truncated(reply);
    if (length < request->length)
        return false;
    size_t name_end = request->length - TYPE_AND_CLASS_BYTES;
    for (size_t i = DNS_HEADER_BYTES; i < name_end; i++)
        if (tolower(reply[i]) != tolower(request->bytes[i]))
            return false;
    return memcmp(reply + name_end, request->bytes + name_end, TYPE_AND_CLASS_BYTES) == 0;
}

static const char *explain(ldns_status status)
{
    const char *reason = ldns_get_errorstr_by_id(status);
    return reason ? reason : "a reply was malformed";
}

/* Returns what is wrong with the reply, or NULL. */
static const char *read_code(const uint8_t *reply, size_t length, uint16_t *code)
{
    if (dns_is_truncated(reply))
        return "a reply was truncated over TCP too";
    ldns_pkt *parsed = NULL;
    ldns_status status = ldns_wire2pkt(&parsed, reply, length);
    if (status != LDNS_STATUS_OK)
        return explain(status);
    *code = (uint16_t)((unsigned)ldns_pkt_edns_extended_rcode(parsed) << 4 |
                       (unsigned)ldns_pkt_get_rcode(parsed));
    ldns_pkt_free(parsed);
    return *code < STATUSES ? NULL : "a reply had an unknown response code";
}

void dns_conclude(struct pool *pool, struct request *request, const uint8_t *reply, size_t length)
{
    const char *fault = read_code(reply, length, &request->status);
    if (fault)
        pool_fail(pool, request, pool_note_malformed(pool, fault));
    else
        pool_answer(pool, request, is_error(request->status));
}

/* IANA's names, as dig shows them. ldns spells some in its own way. */
void dns_name_status(unsigned status, char *name, size_t room)
{
    static const char *const names[] = {"NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN",
                                        "NOTIMP",  "REFUSED", "YXDOMAIN", "YXRRSET",
                                        "NXRRSET", "NOTAUTH", "NOTZONE",  [16] = "BADVERS"};
    if (status < LENGTH(names) && names[status])
        snprintf(name, room, "%s", names[status]);
    else
        snprintf(name, room, "RCODE%u", status);
}
