/*
 * The common and combined formats of Apache and nginx, perhaps with a virtual host in front:
 * HOST - USER [10/Oct/2023:13:55:36 +0200] "GET /a?b HTTP/1.1" 200 2326 "REFERER" "AGENT"
 */
#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "trace/log/format.h"
#include "trace/table/date.h"
#include "util/random.h"

#define MOST_SIZE_DIGITS 18

struct span {
    const char *at;
    size_t length;
};

struct request_line {
    struct span client, request, agent;
    exact time;
    double size;
};

/* Where the quoted text at `text` ends, or NULL. Apache writes a quote inside one as \". */
static const char *take_quoted(const char *text, struct span *inside)
{
    text += strspn(text, " \t");
    if (*text != '"')
        return NULL;
    const char *end = text + 1;
    while (*end && *end != '"')
        end += *end == '\\' && end[1] ? 2 : 1;
    *inside = (struct span){text + 1, (size_t)(end - text - 1)};
    return *end ? end + 1 : NULL;
}

static const char *take_time(const char *bracket, exact *time)
{
    struct date date;
    char text[64];
    const char *close = memchr(bracket + 1, ']', strnlen(bracket + 1, sizeof text));
    if (!close)
        return NULL;
    size_t length = (size_t)(close - bracket - 1);
    memcpy(text, bracket + 1, length);
    text[length] = '\0';
    const char *end = date_scan(text, 0, &date);
    return end && !*end && date.has_day && date.has_clock && date_seconds(&date, time)
               ? bracket + length + 2
               : NULL;
}

/* The status, and then the size, which is "-" for a reply without a body. */
static const char *take_size(const char *text, double *size)
{
    text += strspn(text, " \t");
    if (strspn(text, "0123456789") != 3 || strspn(text + 3, " \t") == 0)
        return NULL;
    text += 3 + strspn(text + 3, " \t");
    size_t length = *text == '-' ? 1 : strspn(text, "0123456789");
    if (length == 0 || length > MOST_SIZE_DIGITS || !strchr(" \t", text[length]))
        return NULL;
    *size = *text == '-' ? 0 : (double)strtoull(text, NULL, 10);
    return text + length;
}

static bool parse(const char *line, struct request_line *parsed)
{
    struct span referer;
    const char *at = strchr(line, '[');
    *parsed = (struct request_line){0};
    while (at && !take_time(at, &parsed->time)) /* an IPv6 host may be in brackets too */
        at = strchr(at + 1, '[');
    if (!at || at == line)
        return false;
    const char *identity = strstr(line, " - ");
    line += strspn(line, " \t");
    parsed->client =
        (struct span){line, (size_t)((identity > line && identity < at ? identity : at) - line)};
    at = take_quoted(take_time(at, &parsed->time), &parsed->request);
    at = at ? take_size(at, &parsed->size) : NULL;
    if (!at || at[strspn(at, " \t")] != '"')
        return at != NULL;
    at = take_quoted(at, &referer);
    return at && (at[strspn(at, " \t")] != '"' || take_quoted(at, &parsed->agent));
}

static bool is_request_line(const char *line)
{
    struct request_line parsed;
    return parse(line, &parsed);
}

static uint64_t hash_of(uint64_t hash, struct span span)
{
    for (size_t i = 0; i < span.length; i++)
        hash = random_key(hash, (uint8_t)span.at[i]);
    return hash;
}

/* A virtual host or syslog's time may come before it, and a list of proxies after it. */
static struct span address_in(struct span client)
{
    for (const char *at = client.at, *end = at + client.length; at < end; at++) {
        char word[INET6_ADDRSTRLEN] = "";
        struct in6_addr address;
        size_t length = strcspn(at, " \t,");
        memcpy(word, at, length < sizeof word ? length : 0);
        if (inet_pton(AF_INET, word, &address) == 1 || inet_pton(AF_INET6, word, &address) == 1)
            return (struct span){at, length};
        at += length;
    }
    return client;
}

/* Apache and nginx write a byte that is no plain ASCII as \xHH, and Apache a quote as \". */
static const char *unescape(struct span path, struct arena *arena)
{
    char *text = arena_allocate(arena, path.length + 1, 1), *to = text;
    for (const char *at = path.at, *end = at + path.length; at < end; at++) {
        bool is_escape = *at == '\\' && at + 1 < end;
        at += is_escape;
        *to++ = *at;
        if (is_escape && *at == 'x')
            to[-1] = '%';
    }
    return text;
}

/* A proxy logs whole URLs. A query is left off, since it may hold a token or a name. */
static const char *copy_path(struct span request, struct arena *arena)
{
    const char *end = request.at + request.length, *path = memchr(request.at, ' ', request.length);
    if (!path)
        return NULL;
    path++;
    const char *stop = path + strcspn(path, " ?#;");
    end = stop < end ? stop : end;
    if (strncmp(path, "http://", 7) == 0 || strncmp(path, "https://", 8) == 0) {
        const char *host = strchr(path, '/') + 2;
        path = memchr(host, '/', (size_t)(end - host));
        if (!path)
            return "/";
    }
    return *path == '/' ? unescape((struct span){path, (size_t)(end - path)}, arena) : NULL;
}

static enum line_result read_line(struct log_reading *reading, const char *line,
                                  struct log_entry *entry)
{
    struct request_line parsed;
    if (reading->choice->time_column || reading->choice->size_column) {
        error_set(reading->error, STATUS_BAD_INPUT,
                  "%s is a web server's log, whose time and size have fixed places; drop "
                  "--time-column and --size-column",
                  reading->name);
        return LINE_FAILED;
    }
    if (*line == '#')
        return LINE_IS_HEADING;
    if (!parse(line, &parsed))
        return LINE_IS_BROKEN;
    entry->time = parsed.time;
    entry->size = parsed.size;
    uint64_t client = hash_of(0, address_in(parsed.client));
    entry->request = (struct logged_request){client, hash_of(client, parsed.agent),
                                             copy_path(parsed.request, &reading->entries->paths),
                                             strncmp(parsed.request.at, "GET ", 4) == 0};
    return LINE_IS_ENTRY;
}

const struct log_format access_log_format = {.title = "a web server's log",
                                             .columns = "the request's time, and the reply's bytes",
                                             .kind = LOG_OF_REQUESTS,
                                             .recognises = is_request_line,
                                             .read = read_line};
