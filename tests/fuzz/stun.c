/* A datagram on the SIP port, after a byte that picks its source and may have its length mended. */
#include "sip/stun.h"

#include "fuzz.h"
#include "net/datagram.h"

enum { HEADER_SIZE = 20, SUCCESS = 0x0101, ERROR = 0x0111, FROM_IPV6 = 1, MENDS_LENGTH = 2 };

/* RFC 5389 15.2. */
static void check_mapped_address(const uint8_t *answer, size_t length,
                                 const struct endpoint *source)
{
    const uint8_t *mask = answer + 4, *value = answer + HEADER_SIZE + 4;
    size_t size = ip_family(&source->address) == FAMILY_IPV4 ? 4 : 16;
    REQUIRE(length == HEADER_SIZE + 8 + size);
    REQUIRE((read_16(value + 2) ^ read_16(mask)) == source->port);
    for (size_t i = 0; i < size; i++)
        REQUIRE((value[4 + i] ^ mask[i]) == source->address.bytes[16 - size + i]);
}

static void check_answer(struct text request, const struct endpoint *source)
{
    char storage[STUN_ANSWER_LIMIT];
    const uint8_t *answer = (const uint8_t *)storage;
    struct builder out = BUILDER_OVER(storage);
    if (!stun_put_answer(&out, request, source)) {
        REQUIRE(!out.length);
        return;
    }
    REQUIRE(!out.overflowed && stun_is_message(builder_text(&out)));
    REQUIRE(read_16(answer + 2) == out.length - HEADER_SIZE);
    REQUIRE(memcmp(answer + 4, request.data + 4, HEADER_SIZE - 4) == 0);
    if (read_16(answer) == SUCCESS)
        check_mapped_address(answer, out.length, source);
    else
        REQUIRE(read_16(answer) == ERROR);
    /* Two nodes must never answer each other's answers. */
    char second[STUN_ANSWER_LIMIT];
    REQUIRE(!stun_put_answer(&BUILDER_OVER(second), builder_text(&out), source));
}

void fuzz_stun(struct text input)
{
    uint8_t choices = take_byte(&input);
    struct endpoint source = {.port = (uint16_t)(choices * 257)};
    ip_parse(choices & FROM_IPV6 ? TEXT("2001:db8::7") : TEXT("198.18.1.20"), &source.address);
    struct text request = copy_of(input, 0);
    if (stun_is_message(request)) {
        if (choices & MENDS_LENGTH)
            write_16((uint8_t *)request.data + 2, request.length - HEADER_SIZE);
        check_answer(request, &source);
    }
    copy_free(request);
}
