#include "control/audit.h"

#include <string.h>

#include "util/log.h"
#include "util/text.h"

/* Any other method counts as a change, so that a new one cannot go unrecorded. */
#define QUERIES "stats list dump subscribe wait version"

#define EXCERPT_BYTES 400

struct excerpt {
    char text[EXCERPT_BYTES + sizeof "..."];
    size_t length;
};

static int add_to_excerpt(const char *bytes, size_t count, void *argument)
{
    struct excerpt *excerpt = argument;
    size_t room = EXCERPT_BYTES - excerpt->length;
    size_t taken = count < room ? count : room;
    memcpy(excerpt->text + excerpt->length, bytes, taken);
    excerpt->length += taken;
    if (taken == count)
        return 0;
    memcpy(excerpt->text + excerpt->length, "...", sizeof "...");
    return -1;
}

/* As ASCII JSON, a client's text can pass neither for the log's own words nor for another line. */
static struct excerpt quote(const json_t *value)
{
    struct excerpt excerpt = {0};
    if (value)
        json_dump_callback(value, add_to_excerpt, &excerpt,
                           JSON_COMPACT | JSON_ENCODE_ANY | JSON_ENSURE_ASCII |
                               JSON_REAL_PRECISION(15));
    return excerpt;
}

struct ucred audit_identify(int fd)
{
    struct ucred peer = {.uid = (uid_t)-1, .gid = (gid_t)-1};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    return peer;
}

void audit_record(const struct ucred *peer, const char *method, const json_t *params,
                  const json_t *reply)
{
    enum log_level level = words_find(QUERIES, method) < 0 ? LEVEL_INFO : LEVEL_DEBUG;
    if (!log_shows(level))
        return;
    const json_t *refusal = json_object_get(json_object_get(reply, "error"), "message");
    const json_t *sources =
        level == LEVEL_INFO ? json_object_get(json_object_get(reply, "result"), "sources") : NULL;
    struct excerpt asked = quote(json_object_size(params) > 0 ? params : NULL);
    struct excerpt outcome = quote(refusal ? refusal : sources);
    const char *label = sources ? " sources=" : "";
    log_at(level, "uid=%u gid=%u pid=%d %s%s%s%s%s", peer->uid, peer->gid, peer->pid, method,
           asked.length ? " " : "", asked.text, refusal ? " refused=" : label, outcome.text);
}
