#include "trace/log/fields.h"

#include <arpa/inet.h>
#include <math.h>
#include <net/ethernet.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "trace/table/cell.h"
#include "trace/table/heading.h"
#include "util/text.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_+/"
#define MOST_AMOUNT 1e18
#define MOST_SECONDS 1e11 /* since 1970; Zeek can also count in milliseconds */

static const char *if_set(const char *text)
{
    return text && *text && strcmp(text, "-") != 0 && strcmp(text, "(empty)") != 0 ? text : NULL;
}

static const char *member_text(struct log_reading *reading, const json_t *member)
{
    if (!member || json_is_null(member))
        return NULL;
    if (!json_is_number(member)) /* a list or a boolean is set, but to nothing that can be read */
        return json_is_string(member) ? if_set(json_string_value(member)) : "?";
    /* A double holds a date to the microsecond, and further digits would be noise. */
    snprintf(reading->number, sizeof reading->number, "%.6f", json_number_value(member));
    return reading->number;
}

/* Some log shippers write "id.orig_h" as a member of an object "id". */
static const json_t *member_named(const json_t *object, const char *names)
{
    const json_t *member = json_object_get(object, names);
    for (const char *name = names; !member && *name; name += strspn(name, " ")) {
        size_t length = strcspn(name, " "), outer = strcspn(name, ". ");
        member = json_object_getn(object, name, length);
        if (!member && outer < length)
            member = json_object_getn(json_object_getn(object, name, outer), name + outer + 1,
                                      length - outer - 1);
        name += length;
    }
    return member;
}

const char *field_named(struct log_reading *reading, const char *names)
{
    if (reading->object)
        return member_text(reading, member_named(reading->object, names));
    for (size_t i = 0; i < reading->headings.count; i++)
        if (words_find_any_case(names, reading->headings.at[i]) >= 0)
            return if_set(cells_get(&reading->cells, i));
    return NULL;
}

/* A spreadsheet may have saved it, so 1,250 and 1.250 are thousands only in what is counted. */
static bool read_amount(const char *text, bool is_count, double *amount)
{
    struct text_cell cell;
    *amount = 0;
    if (!text)
        return true;
    cell_read(text, &cell);
    if (cell.is_ambiguous && is_count)
        cell_resolve(&cell, cell.style == STYLE_POINT ? STYLE_COMMA : STYLE_POINT);
    return cell.kind == CELL_NUMBER && decimal_to_double(&cell.number, amount) && *amount >= 0 &&
           *amount <= MOST_AMOUNT;
}

bool field_count(struct log_reading *reading, const char *names, double *count)
{
    return read_amount(field_named(reading, names), true, count);
}

bool field_bytes(struct log_reading *reading, const char *names, double *bytes)
{
    const char *text = field_named(reading, names);
    reading->has_bytes |= text != NULL;
    return read_amount(text, true, bytes);
}

bool field_duration(struct log_reading *reading, const char *names, double *seconds)
{
    const char *text = field_named(reading, names);
    reading->has_durations |= text != NULL;
    return read_amount(text, false, seconds);
}

bool fields_split(struct log_reading *reading, const char *line)
{
    size_t cells = 1; /* with the empty ones at the end, which a cut line lacks */
    for (const char *at = line; *at; at++)
        cells += *at == reading->separator;
    return reading->headings.count > 0 && line_split(line, reading->separator, &reading->cells) &&
           reading->cells.count <= reading->headings.count && cells >= reading->headings.count;
}

static uint8_t read_address(const char *text, uint8_t *address)
{
    if (!text)
        return 0;
    return inet_pton(AF_INET, text, address) == 1    ? 4
           : inet_pton(AF_INET6, text, address) == 1 ? 6
                                                     : 0;
}

static uint8_t read_protocol(const char *text, uint8_t version)
{
    static const uint8_t numbers[] = {IPPROTO_TCP,  IPPROTO_UDP, IPPROTO_ICMP, IPPROTO_ICMPV6,
                                      IPPROTO_IGMP, IPPROTO_GRE, IPPROTO_ESP,  IPPROTO_SCTP};
    int place = words_find_any_case("tcp udp icmp icmp6 igmp gre esp sctp", text);
    unsigned long number = place >= 0 ? numbers[place] : strtoul(text, NULL, 10);
    if (number == IPPROTO_ICMP && version == 6)
        return IPPROTO_ICMPV6;
    return number > 0 && number <= UINT8_MAX ? (uint8_t)number : IPPROTO_RAW;
}

bool fields_read_key(struct log_reading *reading, const struct key_fields *names,
                     struct flow_key *key)
{
    double src_port, dst_port;
    key->version = read_address(field_named(reading, names->src), key->src);
    if (!key->version || read_address(field_named(reading, names->dst), key->dst) != key->version)
        return false;
    key->type = key->version == 6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP;
    const char *protocol = field_named(reading, names->protocol);
    if (!protocol || protocol[strspn(protocol, NAME_CHARACTERS)])
        return false;
    key->protocol = read_protocol(protocol, key->version);
    /* For ICMP, both tools put the type and the code where the ports would be. */
    if (key->protocol != IPPROTO_TCP && key->protocol != IPPROTO_UDP)
        return true;
    if (!field_count(reading, names->src_port, &src_port) ||
        !field_count(reading, names->dst_port, &dst_port) || fmax(src_port, dst_port) > UINT16_MAX)
        return false;
    key->src_port = (uint16_t)src_port;
    key->dst_port = (uint16_t)dst_port;
    return true;
}

static bool read_time(const char *text, exact *time)
{
    struct text_cell cell;
    if (!text)
        return false;
    cell_read(text, &cell);
    if (cell.kind == CELL_DATE)
        return cell.date.has_day && date_seconds(&cell.date, time);
    if (cell.kind != CELL_NUMBER || !decimal_to_exact(&cell.number, time) || *time < 0)
        return false;
    if (*time > (exact)MOST_SECONDS * EXACT_ONE)
        *time /= 1000;
    return true;
}

bool field_span(struct log_reading *reading, const char *first_names, const char *last_names,
                double *seconds)
{
    exact first, last;
    if (!read_time(field_named(reading, first_names), &first) ||
        !read_time(field_named(reading, last_names), &last) || last < first)
        return false;
    *seconds = (double)(last - first) / (double)EXACT_ONE;
    return reading->has_durations = true;
}

/* JSON leaves out a field that is unset, so there a wrong name cannot be told from one line. */
static bool find_chosen(struct log_reading *reading, const char *flag, const char *column,
                        const char **text)
{
    size_t at;
    if (reading->object) {
        *text = field_named(reading, column);
        return true;
    }
    if (!heading_choose(reading->headings.at, reading->headings.count, flag, column, &at,
                        reading->error)) {
        error_prefix(reading->error, "%s", reading->name);
        return false;
    }
    *text = if_set(cells_get(&reading->cells, at));
    return true;
}

enum line_result fields_read_chosen(struct log_reading *reading, const char *time_names,
                                    struct log_entry *entry)
{
    const struct trace_choice *choice = reading->choice;
    const char *text = field_named(reading, time_names);
    if (choice->time_column && !find_chosen(reading, "--time-column", choice->time_column, &text))
        return LINE_FAILED;
    if (!read_time(text, &entry->time))
        return LINE_IS_BROKEN;
    if (!choice->size_column)
        return LINE_IS_ENTRY;
    if (!find_chosen(reading, "--size-column", choice->size_column, &text))
        return LINE_FAILED;
    reading->has_chosen_size |= text || !reading->object;
    return read_amount(text, true, &entry->size) ? LINE_IS_ENTRY : LINE_IS_BROKEN;
}
