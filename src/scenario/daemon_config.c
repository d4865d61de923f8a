#include "scenario/daemon_config.h"

#include <string.h>

#include "util/files.h"

const struct key daemon_keys[] = {
    {"socket", KEY_TEXT, FLAG("socket", "PATH"), .letter = 's', .help = "the control socket's path",
     .flag_help = "the control socket ($FRESHET_SOCKET, or " DEFAULT_SOCKET ")"},
    {"socket_group", KEY_WHOLE, RANGE(0, UINT32_MAX - 1), .may_be_text = true,
     .help = "the group that may use it"},
    {"metrics", KEY_TEXT, .help = "HOST:PORT, where Prometheus is served"},
    {"directory", KEY_TEXT, .help = "where clients' files are read and written"},
    {"state", KEY_TEXT, FLAG("state", "FILE"),
     .help = "keep what clients started and changed here, for the next start"},
    {0},
};

static bool read_path(struct node node, const char *folder, char path[PATH_MAX])
{
    const char *text = "";
    if (!node_text(node, &text))
        return false;
    if (!path_join(folder, text, path))
        return node_fail(node, "the path is over %d bytes long; shorten it", PATH_MAX);
    return true;
}

static bool read_group(struct node node, char group[LOGIN_NAME_MAX])
{
    if (json_is_number(node.json)) {
        uint64_t number = 0;
        if (!key_read(node.parent, daemon_keys, node.key, &number))
            return false;
        snprintf(group, LOGIN_NAME_MAX, "%u", (unsigned)number);
        return true;
    }
    const char *name = "";
    if (!node_text(node, &name))
        return false;
    if (snprintf(group, LOGIN_NAME_MAX, "%s", name) >= LOGIN_NAME_MAX)
        return node_fail(node, "a group's name is at most %d bytes long", LOGIN_NAME_MAX - 1);
    return true;
}

bool daemon_config_read(struct node node, const char *folder, struct daemon_config *config)
{
    return keys_parse(node, daemon_keys, NULL) &&
           read_path(node_member(&node, "socket"), folder, config->socket) &&
           read_group(node_member(&node, "socket_group"), config->socket_group) &&
           (!node_has(&node, "metrics") ||
            node_endpoint(node_member(&node, "metrics"), &config->metrics)) &&
           read_path(node_member(&node, "state"), folder, config->state) &&
           read_path(node_member(&node, "directory"), folder, config->directory);
}

bool daemon_config_needs_restart(const struct daemon_config *before,
                                 const struct daemon_config *after)
{
    return strcmp(before->metrics.host, after->metrics.host) != 0 ||
           before->metrics.port != after->metrics.port ||
           strcmp(before->socket, after->socket) != 0 || strcmp(before->state, after->state) != 0 ||
           strcmp(before->socket_group, after->socket_group) != 0;
}
