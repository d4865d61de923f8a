#include <stdlib.h>

#include "test.h"
#include "util/json_text.h"

TEST(written_json_reads_back_the_same)
{
    json_t *value = test_json("{'a\\n\\\\':[1,-2,0.1,3.0,1e300,0.30000000000000004,true,false,null,"
                              "{},[],'','\\u0001\\u0022\\u00e9']}")
                        .json;
    struct json_text list = {0};
    json_text_add_item(&list, json_incref(value));
    json_text_add_item(&list, json_integer(7));
    json_t *outer = json_pack("{so}", "list", json_text_end_list(&list));
    struct json_text text = {0};
    json_text_write(&text, outer);

    json_t *read = json_loadb(text.bytes, text.length, 0, NULL);
    json_t *expected = json_pack("{s[Oi]}", "list", value, 7);
    CHECK(json_equal(read, expected));
    json_decref(read);
    json_decref(expected);
    json_decref(outer);
    free(text.bytes);
}
