/* The domains and the numbers that lead to the realm being read. */
#include <imsedge/base/csv_file.h>
#include <imsedge/base/written_number.h>

#include "config/sections.h"

#define A_PREFIX "the start of a number, like +4930"
#define LOCAL_MARK "local:"

/* A prefix, in the form that a Request-URI's number has. */
struct prefix {
    char text[1 + E164_DIGIT_LIMIT + 1];
};

static struct prefix prefix_of(bool is_global, const char *digits)
{
    struct prefix prefix;
    stpcpy(stpcpy(prefix.text, is_global ? "+" : ""), digits);
    return prefix;
}

static bool refuse_prefix(struct reader *reader, const yaml_node_t *node, const char *fault)
{
    char what[200];
    snprintf(what, sizeof what, A_PREFIX ": %s", fault);
    return reader_refuse(reader, node, what);
}

bool reader_number_prefix(struct reader *reader, const yaml_node_t *node,
                          char prefix[DIAL_STRING_SIZE])
{
    struct written_number number;
    const char *fault = written_number_read(reader_text(node), &number);
    if (fault)
        return refuse_prefix(reader, node, fault);
    struct prefix written = prefix_of(number.has_plus, number.digits);
    if (strlen(written.text) >= DIAL_STRING_SIZE)
        return refuse_prefix(reader, node, "it may have 15 characters, with its plus");
    memcpy(prefix, written.text, strlen(written.text) + 1);
    return true;
}

/* `owner` is the realm that has the domain or the prefix, now that we have tried to add it. */
static bool check_owner(const struct reader *reader, const char *key, unsigned owner,
                        struct failure *problem)
{
    const struct border_peer *other = peer_of(&reader->config->policy.ibcf, owner);
    if (!owner)
        return fail(problem, "out of memory");
    return owner == reader->realm || fail(problem, "%s is routed to %s already", key,
                                          other ? other->name : "our own network");
}

static bool add_prefix(struct reader *reader, struct prefix prefix, struct failure *problem)
{
    struct route_table *numbers = &reader->config->policy.ibcf.numbers;
    if (numbers->count == NUMBER_ROUTE_LIMIT)
        return fail(problem, "there may be %d prefixes in all", NUMBER_ROUTE_LIMIT);
    unsigned owner = route_add_number(numbers, text_of(prefix.text), reader->realm);
    return check_owner(reader, prefix.text, owner, problem);
}

/* A prefix as it stands in a list or a file. */
struct listed_prefix {
    struct written_number number;
    bool is_local;   /* it is marked so */
    bool is_in_deck; /* where bare digits start with the country code */
};

/* Returns NULL, or what is wrong. */
static const char *read_listed(struct text text, struct listed_prefix *listed)
{
    listed->is_local = text_starts_with(text, TEXT(LOCAL_MARK));
    if (listed->is_local)
        text = text_skip(text, strlen(LOCAL_MARK));
    const char *fault = written_number_read(text, &listed->number);
    if (!fault && listed->is_local && listed->number.has_plus)
        return "a local one has no plus";
    return fault;
}

/* North America's 011 and Australia's 0011 lead abroad, and elsewhere they start other numbers. */
static bool has_other_exit_code(const char *digits)
{
    return strncmp(digits, "011", 3) == 0 || strncmp(digits, "0011", 4) == 0;
}

static bool add_listed(struct reader *reader, const struct listed_prefix *listed,
                       const char *further_cure, struct failure *problem)
{
    const char *digits = listed->number.digits;
    if (listed->number.has_plus || listed->is_local)
        return add_prefix(reader, prefix_of(listed->number.has_plus, digits), problem);
    if (has_other_exit_code(digits))
        return fail(problem,
                    "%s may be a way abroad or a national prefix. Write it with a plus and the "
                    "country code, or as " LOCAL_MARK "%s",
                    digits, digits);
    if (digits[0] == '0') {
        const char *international = written_number_international(&listed->number);
        return add_prefix(reader, prefix_of(false, digits), problem) &&
               (!international || add_prefix(reader, prefix_of(true, international), problem));
    }
    if (listed->is_in_deck)
        return add_prefix(reader, prefix_of(true, digits), problem);
    return fail(problem,
                "%s may start with a country code or be a local prefix. Write +%s or " LOCAL_MARK
                "%s%s",
                digits, digits, digits, further_cure);
}

bool read_routed_number(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct listed_prefix listed = {0};
    struct failure problem;
    (void)position, (void)field;
    const char *fault = read_listed(reader_text(node), &listed);
    if (fault)
        return refuse_prefix(reader, node, fault);
    if (reader_is_folded(node))
        return refuse_prefix(reader, node, "it runs over several lines. Start each with '- '");
    return add_listed(reader, &listed, "", &problem) ||
           reader_fail(reader, node, "%.700s", problem.message);
}

enum column { PREFIX, COUNTRY_CODE };

static const struct csv_column columns[] = {
    [PREFIX] = {.names = "prefix|prefixes|numberprefix|dialprefix|dialcode|dialcodes|dialingcode|"
                         "diallingcode|code|codes"},
    [COUNTRY_CODE] = {.names = "countrycode|cc", .is_optional = true, .needs_header = true},
};

/* Some rate decks have the country code in one column, and only what follows it in the other. */
static bool lacks_country_code(const struct written_number *prefix, struct text cell)
{
    struct written_number country;
    if (written_number_read(cell, &country) || written_number_international(prefix))
        return false;
    const char *code = written_number_international(&country);
    return !text_starts_with(text_of(prefix->digits), text_of(code ? code : country.digits));
}

/* A cell is quoted only once it has proved to be a number: the file may be one with keys. */
static bool take_row(void *reader, const struct csv_row *row, struct failure *problem)
{
    struct listed_prefix listed = {.is_in_deck = row->has_header};
    const char *fault = read_listed(row->cells[PREFIX], &listed);
    if (fault)
        return fail(problem, "this is not " A_PREFIX ": %s%s", fault,
                    row->has_header ? "" : ". A header must call the column 'prefix'");
    if (!listed.is_local && lacks_country_code(&listed.number, row->cells[COUNTRY_CODE]))
        return fail(problem, "%s does not start with its row's country code. Join the two columns",
                    listed.number.digits);
    return add_listed(reader, &listed,
                      ". If all start with country codes, make 'prefix' the file's first line",
                      problem);
}

bool read_number_file(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    static const struct csv_format format = {columns, LENGTH_OF(columns), take_row};
    char path[PATH_MAX];
    struct failure problem;
    (void)key, (void)field;
    if (!read_path(reader, node, &(struct key){.maximum = sizeof path}, path))
        return false;
    uint32_t before = reader->config->policy.ibcf.numbers.count;
    if (!csv_file_read(path, &format, reader, &problem))
        return reader_fail(reader, node, "%.700s", problem.message);
    if (reader->config->policy.ibcf.numbers.count == before)
        return reader_fail(reader, node,
                           "the file adds no prefix. If that is meant, remove this key");
    return true;
}

bool read_routed_domain(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    char domain[DOMAIN_NAME_SIZE] = "*";
    struct border_peer *peer = field;
    (void)position;
    if (!text_equal(reader_text(node), TEXT("*"))) {
        if (!domain_copy(domain, reader_text(node)) || !host_is_name(domain))
            return reader_refuse(reader, node,
                                 "a domain name, which stands for its subdomains too, or \"*\"");
        if (!read_domain(reader, node, NULL, memset(domain, 0, sizeof domain)))
            return false;
        if (!peer->domain[0])
            memcpy(peer->domain, domain, sizeof domain);
    }
    struct failure problem;
    unsigned owner =
        route_add_domain(&reader->config->policy.ibcf.domains, text_of(domain), reader->realm);
    return check_owner(reader, domain, owner, &problem) ||
           reader_fail(reader, node, "%.700s", problem.message);
}
