#include <imsedge/cause.h>

static const struct cause_description descriptions[CAUSE_COUNT] = {
    {"none", 0, "", ""},
#define CAUSE(symbol, name, status, phrase, meaning) {name, status, phrase, meaning},
#include <imsedge/cause_list.h>
#undef CAUSE
};

const struct cause_description *cause_describe(enum cause cause)
{
    return &descriptions[cause];
}
