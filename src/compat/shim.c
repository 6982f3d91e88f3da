// SPDX-License-Identifier: GPL-2.0-only
/* User-space versions of the kernel's allocation, byte order, string and CRC helpers. */
#include "compat/shim.h"

unsigned int shim_failing_allocation;

void *shim_allocate(size_t size, const void *content)
{
	void *memory;

	if (shim_failing_allocation && !--shim_failing_allocation)
		return NULL;
	memory = calloc(1, size);
	return memory && content ? memcpy(memory, content, size) : memory;
}

void shim_put(u64 number, void *bytes, size_t size)
{
	for (; size; number >>= 8)
		((u8 *)bytes)[--size] = number;
}

int hex_to_bin(unsigned char digit)
{
	if (!isxdigit(digit))
		return -1;
	return isdigit(digit) ? digit - '0' : tolower(digit) - 'a' + 10;
}

int hex2bin(u8 *bytes, const char *hex, size_t count)
{
	for (; count--; hex += 2) {
		if (hex_to_bin(hex[0]) < 0 || hex_to_bin(hex[1]) < 0)
			return -EINVAL;
		*bytes++ = hex_to_bin(hex[0]) << 4 | hex_to_bin(hex[1]);
	}
	return 0;
}

char *bin2hex(char *hex, const void *bytes, size_t count)
{
	static const char digits[] = "0123456789abcdef";

	for (const u8 *byte = bytes; count--; byte++) {
		*hex++ = digits[*byte >> 4];
		*hex++ = digits[*byte & 0xf];
	}
	return hex;
}

int kstrtou64(const char *text, unsigned int base, u64 *number)
{
	char *end;

	if (!isxdigit((u8)*text))
		return -EINVAL;
	errno = 0;
	*number = strtoull(text, &end, base);
	return *end ? -EINVAL : -errno;
}

int kstrtou16(const char *text, unsigned int base, u16 *number)
{
	u64 wide = 0;
	int ret = kstrtou64(text, base, &wide);

	*number = wide;
	return ret ?: wide > UINT16_MAX ? -ERANGE : 0;
}

int kstrtou8(const char *text, unsigned int base, u8 *number)
{
	u16 wide;
	int ret = kstrtou16(text, base, &wide);

	*number = wide;
	return ret ?: wide > UINT8_MAX ? -ERANGE : 0;
}

int kstrtobool(const char *text, bool *value)
{
	*value = (*text && strchr("1yYtT", *text)) || !strncasecmp(text, "on", 2);
	if (*value || (*text && strchr("0nNfF", *text)) || !strncasecmp(text, "of", 2))
		return 0;
	return -EINVAL;
}

long strscpy(char *to, const char *from, size_t size)
{
	size_t length = snprintf(to, size, "%s", from);

	return length < size ? (long)length : -E2BIG;
}

size_t str_has_prefix(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) ? 0 : strlen(prefix);
}

char *strim(char *text)
{
	size_t length = strlen(text);

	while (length && isspace((u8)text[length - 1]))
		text[--length] = '\0';
	while (isspace((u8)*text))
		text++;
	return text;
}

#ifdef __x86_64__
__attribute__((target("sse4.2"))) static u32 crc32c_of_words(u32 crc, const u8 *data, size_t count)
{
	for (u64 word; count--; data += sizeof(word)) {
		memcpy(&word, data, sizeof(word));
		crc = __builtin_ia32_crc32di(crc, word);
	}
	return crc;
}
#endif

u32 crc32c(u32 crc, const void *data, size_t size)
{
	static u32 table[256];

#ifdef __x86_64__
	if (size >= 8 && __builtin_cpu_supports("sse4.2"))
		return crc32c(crc32c_of_words(crc, data, size / 8), (const u8 *)data + size / 8 * 8,
			      size % 8);
#endif
	for (u32 i = table[1] ? 256 : 0; i < 256; i++) {
		table[i] = i;
		for (int bit = 0; bit < 8; bit++)
			table[i] = table[i] >> 1 ^ (table[i] & 1 ? 0x82f63b78 : 0);
	}
	for (const u8 *byte = data; size--; byte++)
		crc = crc >> 8 ^ table[(u8)crc ^ *byte];
	return crc;
}

void *memchr_inv(const void *bytes, int value, size_t size)
{
	for (const u8 *at = bytes; size--; at++) {
		if (*at != (u8)value)
			return (void *)at;
	}
	return NULL;
}

void bitmap_set(unsigned long *map, unsigned int start, unsigned int count)
{
	for (unsigned int bits; count; count -= bits, start += bits) {
		bits = min(count, BITS_PER_LONG - start % BITS_PER_LONG);
		map[start / BITS_PER_LONG] |= ~0UL >> (BITS_PER_LONG - bits)
							      << start % BITS_PER_LONG;
	}
}

unsigned long shim_find_bit(const unsigned long *map, unsigned long end, unsigned long start,
			    unsigned long invert)
{
	for (; start < end; start += BITS_PER_LONG - start % BITS_PER_LONG) {
		unsigned long word = (map[start / BITS_PER_LONG] ^ invert) >> start % BITS_PER_LONG;

		if (word)
			return min(start + __builtin_ctzl(word), end);
	}
	return end;
}
