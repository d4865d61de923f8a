/* Which client's opening a server takes, when a NAT or a proxy hides whose it is. */
#include "protocols/conversations/openings.h"
#include "test.h"

static uint8_t said[] = "firstlater";
static struct captured_turn turns[] = {{.end = 5}, {.end = 10}};
static const struct conversation talk = {
    .turns = turns, .turn_count = 2, .lengths = {10}, .payloads = {said}};

struct client {
    struct script script;
    struct tuple tuple;
};

static struct client open_client(struct conversations *all, uint8_t protocol, uint16_t port)
{
    struct client client = {{all, &talk, receipt_create()},
                            {{10, 0, 0, 1}, {10, 0, 0, 2}, port, 7000, protocol, 4}};
    openings_add(client.script, &client.tuple, protocol == IPPROTO_TCP ? port : 0);
    return client;
}

static void end_served(struct client client)
{
    openings_note_end(client.script, &client.tuple, true);
    receipt_release(client.script.receipt);
}

/* Whether the server knows these bytes, which come from the device's own address and that port. */
static bool is_known(uint8_t protocol, uint16_t port, const char *text)
{
    struct tuple tuple = {{10, 0, 0, 2}, {10, 0, 0, 254}, 7000, port, protocol, 4};
    struct segment first = {.payload = (const uint8_t *)text, .length = (uint32_t)strlen(text)};
    struct script script;
    if (protocol == IPPROTO_UDP
            ? !openings_take(&tuple, &first, &script)
            : !openings_take_by_request(&tuple, first.payload, first.length, &script))
        return false;
    receipt_release(script.receipt);
    conversations_release(script.all);
    return true;
}

TEST(a_datagram_may_overtake_the_first_but_a_late_one_takes_no_clones_opening)
{
    struct conversations *all = conversations_create();
    struct client one = open_client(all, IPPROTO_UDP, 1);
    struct client clone = open_client(all, IPPROTO_UDP, 2);
    CHECK(!is_known(IPPROTO_UDP, 50001, "other"));
    CHECK(is_known(IPPROTO_UDP, 50001, "later"));
    CHECK(one.script.receipt->is_taken_up);
    CHECK(!is_known(IPPROTO_UDP, 50001, "later"));
    CHECK(is_known(IPPROTO_UDP, 50002, "first"));
    end_served(one);
    end_served(clone);
    conversations_release(all);
}

TEST(a_client_that_was_served_from_a_clones_opening_leaves_its_own)
{
    struct conversations *all = conversations_create();
    struct client slow = open_client(all, IPPROTO_TCP, 1);
    struct client quick = open_client(all, IPPROTO_TCP, 2);
    CHECK(is_known(IPPROTO_TCP, 50002, "first"));
    end_served(quick);
    CHECK(is_known(IPPROTO_TCP, 50001, "first"));
    end_served(slow);
    CHECK_EQUAL(all->unclaimed, 0);
    conversations_release(all);
}

TEST(a_client_that_a_cache_served_leaves_no_opening)
{
    struct conversations *all = conversations_create();
    end_served(open_client(all, IPPROTO_TCP, 1));
    CHECK(!is_known(IPPROTO_TCP, 50001, "first"));
    conversations_release(all);
}
