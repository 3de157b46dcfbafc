#include <ctype.h>

#include <rte_ip.h>
#include <rte_thash.h>

#include <imsedge/base/shard.h>

#include "net/checksum.h"
#include "unit.h"

static bool contains(const char *prefix_text, const char *address_text)
{
    struct ip_prefix prefix = {0};
    struct ip_address address = {0};
    CU_ASSERT(ip_prefix_parse(text_of(prefix_text), &prefix) &&
              ip_parse(text_of(address_text), &address));
    return ip_prefix_contains(&prefix, &address);
}

static void prefixes_end_at_their_last_bit_and_keep_to_their_family(void)
{
    CU_ASSERT(contains("192.0.2.64/26", "192.0.2.127") &&
              !contains("192.0.2.64/26", "192.0.2.128"));
    CU_ASSERT(contains("192.0.2.1", "192.0.2.1") && !contains("192.0.2.1", "192.0.2.0"));
    CU_ASSERT(contains("0.0.0.0/0", "203.0.113.9") && !contains("0.0.0.0/0", "2001:db8::1"));
    CU_ASSERT(contains("::/0", "[2001:db8::1]") && !contains("::/0", "192.0.2.1"));
    CU_ASSERT(contains("2001:db8::/63", "2001:db8:0:1::1") &&
              !contains("2001:db8::/64", "2001:db8:0:1::1"));
    CU_ASSERT(contains("2001:db8::/65", "2001:db8::7fff:0:0:1") &&
              !contains("2001:db8::/65", "2001:db8::8000:0:0:1"));
}

static void malformed_addresses_are_refused(void)
{
    static const char *const texts[] = {
        "",        "1.2.3", "1.2.3.4.", "1.2.3.256",  "1..3.4",  "1.2.3.0004", "[1.2.3.4]",
        "a.b.c.d", "[::1",  ":::",      "1.2.3.4/33", "::1/129", "1.2.3.4/"};
    struct ip_prefix prefix;
    for (size_t i = 0; i < LENGTH_OF(texts); i++)
        CU_ASSERT_FALSE(ip_prefix_parse(text_of(texts[i]), &prefix));
}

static void shard_is_what_a_nic_computes_over_the_source_address(void)
{
    static struct shard_table table;
    _Alignas(4) uint8_t key[SHARD_KEY_SIZE];
    uint64_t seed = 3;
    shard_table_init(&table);
    memcpy(key, shard_rss_key, sizeof key);
    for (unsigned round = 0; round < 1000; round++) {
        uint32_t words[4], wire[4];
        for (size_t i = 0; i < 4; i++) {
            words[i] = draw_below(&seed, UINT32_MAX);
            wire[i] = htobe32(words[i]);
        }
        struct ip_address four = ip_from_ipv4(wire), six = ip_from_ipv6(wire);
        CU_ASSERT_EQUAL(shard_of(&table, &four), rte_softrss(words, 1, key) % SHARD_COUNT);
        CU_ASSERT_EQUAL(shard_of(&table, &six), rte_softrss(words, 4, key) % SHARD_COUNT);
    }
}

static void checksum_agrees_with_dpdks_at_every_length(void)
{
    static uint8_t bytes[UINT16_MAX + 1];
    uint64_t seed = 4;
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)draw_below(&seed, 256);
    for (size_t length = 0; length < 400; length++) {
        CU_ASSERT_EQUAL(checksum_fold(checksum_add(0, bytes + 1, length)),
                        rte_raw_cksum(bytes + 1, length));
        CU_ASSERT_EQUAL(checksum_fold(checksum_add_narrow(0, bytes + 1, length)),
                        rte_raw_cksum(bytes + 1, length));
    }
    memset(bytes, 0xff, sizeof bytes);
    CU_ASSERT_EQUAL(checksum_fold(checksum_add(0, bytes, UINT16_MAX)),
                    rte_raw_cksum(bytes, UINT16_MAX));
    CU_ASSERT_EQUAL(checksum_fold(checksum_add_narrow(0, bytes, UINT16_MAX)),
                    rte_raw_cksum(bytes, UINT16_MAX));
}

static void hexadecimal_agrees_with_printf_and_refuses_any_other_character(void)
{
    uint64_t seed = 5;
    for (size_t size = 1; size <= 33; size++) {
        uint8_t bytes[33], read[33];
        char expected[67], written[66];
        struct builder out = BUILDER_OVER(written);
        for (size_t i = 0; i < size; i++)
            snprintf(expected + 2 * i, 3, "%02x", bytes[i] = (uint8_t)draw_below(&seed, 256));
        put_hex(&out, bytes, size);
        ASSERT_TEXT(builder_text(&out), expected);
        CU_ASSERT(text_to_bytes(builder_text(&out), read, size) && !memcmp(read, bytes, size));
        size_t place = draw_below(&seed, 2 * size);
        for (int c = 0; c <= UINT8_MAX; c++) {
            written[place] = (char)c;
            CU_ASSERT_EQUAL(text_to_bytes(builder_text(&out), read, size), isxdigit(c) != 0);
            if (isxdigit(c))
                CU_ASSERT_EQUAL(read[place / 2] >> (place % 2 ? 0 : 4) & 15,
                                strtol((char[]){(char)c, 0}, NULL, 16));
        }
    }
}

SUITE(addressing, TEST(prefixes_end_at_their_last_bit_and_keep_to_their_family),
      TEST(malformed_addresses_are_refused),
      TEST(hexadecimal_agrees_with_printf_and_refuses_any_other_character),
      TEST(shard_is_what_a_nic_computes_over_the_source_address),
      TEST(checksum_agrees_with_dpdks_at_every_length));
