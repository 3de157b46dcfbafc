#include <stdlib.h>

#include <CUnit/Basic.h>

#include <imsedge/base/builder.h>

#include "unit.h"

const char sample_invite[] =
    "INVITE sip:+15550100202@ims.example.org;user=phone SIP/2.0\r\n"
    "Via: SIP/2.0/UDP 198.18.1.20:5060;branch=z9hG4bK1;rport\r\n"
    "Max-Forwards: 70\r\n"
    "Route: <sip:198.18.1.1;lr>,<sip:orig@198.18.2.2;lr>\r\n"
    "From: \"A \\\"B\\\"\" <sip:+15550100101@ims.example.org>;tag=91d0\r\n"
    "To: <tel:+1-555-0100202>\r\n"
    "Call-ID: 5f0b@[2001:db8::1]\r\n"
    "CSeq: 1 INVITE\r\n"
    "Contact: <sip:1@[2001:db8::1]:5060;ob>;+sip.instance=\"<urn:gsma:imei:1>\";audio\r\n"
    "P-Preferred-Identity: <sip:+15550100101@ims.example.org>,\r\n tel:+15550100101\r\n"
    "Require: sec-agree, precondition\r\n"
    "X-A-Name-That-Is-Longer-Than-One-Vector: 1\r\n"
    "l: 5\r\n"
    "\r\n"
    "v=0\r\n";

bool unit_text_is(struct text text, const char *expected)
{
    if (text_equal(text, text_of(expected)))
        return true;
    printf("\nexpected: %s\n   found: %.*s\n", expected, TEXT_ARGUMENTS(text));
    return false;
}

struct text padded(struct text text)
{
    static char *copies[64];
    static size_t next;
    char *copy = malloc(text.length + SIP_PADDING);
    if (!copy)
        abort();
    memcpy(copy, text.data, text.length);
    /* What follows a text must never matter, so it is made as tempting as can be. */
    for (size_t i = 0; i < SIP_PADDING; i++)
        copy[text.length + i] = " 1:a\r\n\r\n>\""[(i + next) % 10];
    free(copies[next % LENGTH_OF(copies)]);
    copies[next++ % LENGTH_OF(copies)] = copy;
    return (struct text){copy, text.length};
}

const struct sip_scanner *unit_scanner(void)
{
    static struct sip_scanner scanner;
    if (!scanner.scan && !sip_scanner_init(&scanner, PARSER_AUTO))
        abort();
    return &scanner;
}

uint32_t draw_below(uint64_t *state, size_t limit)
{
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return (uint32_t)((*state >> 32) % limit);
}

struct text mutated(uint64_t *state, struct text original)
{
    static const char *const pieces[] = {
        "\r\n", "\r\n ", "\r\n\r\n", "\r", "\n", "\t", " ", ":", ";", ",",           "\"",
        "\\",   "<",     ">",        "@",  "=",  "%",  "[", "]", "0", "99999999999", ";tag="};
    for (unsigned changes = 1 + draw_below(state, 3); changes && original.length; changes--) {
        char buffer[8192], byte = (char)draw_below(state, 256);
        struct builder out = BUILDER_OVER(buffer);
        size_t at = draw_below(state, original.length), left = original.length - at;
        size_t span = draw_below(state, 4) ? 1 : draw_below(state, left + 1);
        uint32_t kind = draw_below(state, 5);
        put_text(&out, (struct text){original.data, at});
        if (kind == 0)
            put_text(&out, (struct text){&byte, 1});
        else if (kind == 1)
            put_text(&out, (struct text){original.data + at, span});
        else if (kind != 2)
            put_string(&out, pieces[draw_below(state, LENGTH_OF(pieces))]);
        put_text(&out, text_skip(original, at + (kind == 2 ? span : kind % 2 == 0)));
        original = padded(builder_text(&out));
    }
    return original;
}

#define SUITES(X) \
    X(tables) \
    X(addressing) \
    X(scanner) \
    X(rereading) \
    X(syntax) \
    X(edit) \
    X(esp) \
    X(milenage) \
    X(proxy) \
    X(tcp) \
    X(framer) \
    X(csv) \
    X(window) \
    X(border_calls) \
    X(forking_role) \
    X(dialog_races) \
    X(mutation) \
    X(shares) \
    X(short_cuts) \
    X(reg_event) \
    X(dialogs) \
    X(qos) X(hiding) X(overload) X(transmit) X(steering) X(state_store) X(open_calls) X(cdr_writer)
#define DECLARE(name) extern CU_TestInfo name##_tests[];
#define LIST(name) {.pName = #name, .pTests = name##_tests},
SUITES(DECLARE)

/* With a suite's name, it runs only that. */
int main(int count, char **arguments)
{
    CU_SuiteInfo all[] = {SUITES(LIST) CU_SUITE_INFO_NULL};
    if (CU_initialize_registry() != CUE_SUCCESS || CU_register_suites(all) != CUE_SUCCESS)
        return EXIT_FAILURE;
    if (count < 2)
        CU_basic_run_tests();
    else if (CU_basic_run_suite(CU_get_suite(arguments[1])) != CUE_SUCCESS)
        return EXIT_FAILURE;
    unsigned failures = CU_get_number_of_failure_records();
    CU_cleanup_registry();
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
