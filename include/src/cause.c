#include <imsedge/base/cause.h>

static const struct cause_description descriptions[CAUSE_COUNT] = {
    {"none", 0, "", "", ""},
#define CAUSE(symbol, name, status, phrase, meaning, cure) {name, status, phrase, meaning, cure},
#include <imsedge/base/cause_list.h>
#undef CAUSE
};

const struct cause_description *cause_describe(enum cause cause)
{
    return &descriptions[cause];
}
