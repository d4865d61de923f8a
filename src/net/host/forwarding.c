#include "net/host/forwarding.h"

#include <inttypes.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netlink.h>
#include <nftables/libnftables.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/host/netlink.h"
#include "util/clock.h"

static bool is_set(const char *version, const char *interface, const char *key)
{
    char path[128];
    snprintf(path, sizeof path, "/proc/sys/net/%s/conf/%s/%s", version, interface, key);
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    int first = fgetc(file);
    fclose(file);
    return first != '0' && first != EOF;
}

bool forwarding_is_on(const char *interface, int family)
{
    return family == AF_INET6
               ? is_set("ipv6", "all", "forwarding") ||
                     is_set("ipv6", interface, "force_forwarding")
               : is_set("ipv4", "all", "forwarding") || is_set("ipv4", interface, "forwarding");
}

static void add_one(struct forwarding_filter *filter, int index, bool drops_all)
{
    for (size_t i = 0; i < filter->link_count; i++) {
        if (filter->links[i].index == index) {
            filter->links[i].drops_all |= drops_all;
            return;
        }
    }
    if (filter->link_count < LENGTH(filter->links))
        filter->links[filter->link_count++] = (struct filtered_link){index, drops_all};
}

void forwarding_filter_add_link(struct forwarding_filter *filter, int index, bool drops_all)
{
    struct if_nameindex *all = if_nameindex();
    size_t first = filter->link_count;
    add_one(filter, index, drops_all);
    for (size_t i = first; i < filter->link_count; i++) {
        int lower = filter->links[i].index;
        struct link link;
        /* A bridge has other ports too, whose traffic is not ours. */
        if (netlink_link(NULL, lower, &link) && link.master)
            add_one(filter, link.master, false);
        for (const struct if_nameindex *each = all; each && each->if_name; each++)
            if (netlink_link(NULL, (int)each->if_index, &link) && link.parent == lower)
                add_one(filter, link.index, filter->links[i].drops_all);
    }
    if (all)
        if_freenameindex(all);
}

static void write_rule(FILE *out, const struct forwarding_filter *filter,
                       const struct address_set *set, int family, const char *field)
{
    bool has_begun = false;
    for (size_t i = 0; i < set->count; i++) {
        const struct address_span *span = &set->spans[i];
        if (span->first.family != family)
            continue;
        if (!has_begun) {
            fputs("meta iif {", out);
            for (size_t j = 0; j < filter->link_count; j++)
                fprintf(out, " %d,", filter->links[j].index);
            fprintf(out, " } %s %s {", family == AF_INET6 ? "ip6" : "ip", field);
        }
        has_begun = true;
        fprintf(out, " %s", address_format(&span->first).text);
        if (!address_equal(&span->first, &span->last))
            fprintf(out, "-%s", address_format(&span->last).text);
        fputc(',', out);
    }
    if (has_begun)
        fputs(" } counter drop\n", out);
}

/* One transaction, so that the old rules hold until the new ones do. */
static void write_table(FILE *out, const struct forwarding_filter *filter)
{
    static const int families[] = {AF_INET, AF_INET6};
    char table[48];
    snprintf(table, sizeof table, "table inet freshet_%" PRIx64, filter->id);
    fprintf(out, "%s { flags owner; }\nflush %s\n%s {\nflags owner\n", table, table, table);
    fputs("chain test_traffic {\ntype filter hook forward priority -300\n", out);
    for (size_t i = 0; i < filter->link_count; i++)
        if (filter->links[i].drops_all)
            fprintf(out, "meta iif %d counter drop\n", filter->links[i].index);
    for (size_t i = 0; i < LENGTH(families); i++) {
        write_rule(out, filter, &filter->sources, families[i], "saddr");
        write_rule(out, filter, &filter->destinations, families[i], "daddr");
    }
    fputs("}\n}\n", out);
}

/* The library would end the process on a kernel without netfilter, and print a refusal itself. */
static bool may_use_nftables(void)
{
    struct {
        struct nlmsghdr header;
        struct nfgenmsg family;
    } request = {
        .header = {sizeof request, NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETGEN, NLM_F_REQUEST}};
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_NETFILTER);
    if (fd < 0)
        return false;
    bool is_answered = send(fd, &request, sizeof request, 0) > 0 &&
                       recv(fd, &request, sizeof request, MSG_DONTWAIT) > 0;
    close(fd);
    return is_answered && request.header.nlmsg_type != NLMSG_ERROR;
}

static bool open_library(struct forwarding_filter *filter)
{
    if (!may_use_nftables())
        return false;
    filter->id = clock_monotonic();
    filter->nft = nft_ctx_new(NFT_CTX_DEFAULT);
    return nft_ctx_buffer_output(filter->nft) == 0 && nft_ctx_buffer_error(filter->nft) == 0;
}

bool forwarding_filter_apply(struct forwarding_filter *filter)
{
    if (!filter->nft && !open_library(filter))
        return false;
    char *commands = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&commands, &length);
    if (!out)
        return false;
    write_table(out, filter);
    bool applied = fclose(out) == 0 && nft_run_cmd_from_buffer(filter->nft, commands) == 0;
    free(commands);
    return applied;
}

void forwarding_filter_free(struct forwarding_filter *filter)
{
    if (filter->nft)
        nft_ctx_free(filter->nft);
    address_set_free(&filter->sources);
    address_set_free(&filter->destinations);
}
