#include <imsedge/base/written_number.h>

#include <imsedge/base/csv_file.h>

bool text_is_digits(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!ascii_is_digit(text.data[i]))
            return false;
    return text.length > 0;
}

bool text_is_imsi(struct text text)
{
    return text_is_digits(text) && (text.length == 14 || text.length == 15);
}

/* As in 3.3E+10. */
static bool has_exponent(struct text text)
{
    for (size_t i = 1; i + 1 < text.length; i++)
        if (ascii_is_digit(text.data[i - 1]) && ascii_lower(text.data[i]) == 'e' &&
            (text.data[i + 1] == '+' || ascii_is_digit(text.data[i + 1])))
            return true;
    return false;
}

static struct text without_plus(struct text text)
{
    text = text_trim(text);
    return text_skip(text, text_starts_with(text, TEXT("+")));
}

/* As in 4420-4429: two numbers of one length and one first digit, the second of them higher. */
static bool is_range(struct text text)
{
    struct text first = without_plus(text_split(&text, '-')), last = without_plus(text);
    return first.length >= 2 && first.length == last.length && first.data[0] == last.data[0] &&
           memcmp(first.data, last.data, first.length) < 0;
}

const char *written_number_read(struct text text, struct written_number *number)
{
    size_t count = 0;
    *number = (struct written_number){0};
    text = csv_unguarded(text);
    if (has_exponent(text))
        return "a spreadsheet has rounded it. Format the column as text, and enter it again";
    if (is_range(text))
        return "it looks like a range. List each one, or leave out the hyphen";
    for (const char *at = text.data; at < text_end(text); at++) {
        bool has_begun = count || number->has_plus;
        if (number->has_plus && text_starts_with(text_between(at, text_end(text)), TEXT("(0)")))
            return "leave out the (0), or its brackets if that digit is dialled from abroad too";
        if (ascii_is_digit(*at) && count == E164_DIGIT_LIMIT)
            return "it has more than 15 digits";
        if (ascii_is_digit(*at))
            number->digits[count++] = *at;
        else if (*at == '+' && !has_begun)
            number->has_plus = true;
        else if (*at != ' ' && *at != '(' && *at != ')' && !(*at == '-' && has_begun))
            return "it may have only digits, spaces, hyphens, brackets, and a plus in front";
    }
    if (number->has_plus && number->digits[0] == '0')
        return "no country code starts with 0";
    return count || number->has_plus ? NULL : "it is empty";
}

const char *written_number_international(const struct written_number *number)
{
    if (number->has_plus)
        return number->digits;
    bool has_exit_code = strncmp(number->digits, "00", 2) == 0 && number->digits[2] != '0';
    return has_exit_code ? number->digits + 2 : NULL;
}
