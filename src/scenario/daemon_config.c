#include "scenario/daemon_config.h"

#include <string.h>

#include "base/files.h"

static bool read_path(struct node node, const char *folder, char path[PATH_MAX])
{
    const char *text = "";
    if (!node_text(node, &text))
        return false;
    if (!path_join(folder, text, path))
        return node_fail(node, "the path is over %d bytes long; shorten it", PATH_MAX);
    return true;
}

bool daemon_config_read(struct node node, const char *folder, struct daemon_config *config)
{
    return (!node.json || node_keys(node, "socket directory", "")) &&
           read_path(node_member(&node, "socket"), folder, config->socket) &&
           read_path(node_member(&node, "directory"), folder, config->directory);
}

bool daemon_config_needs_restart(const struct daemon_config *before,
                                 const struct daemon_config *after)
{
    return strcmp(before->socket, after->socket) != 0;
}
