"""The records that describe a file and its pages. They are those of parquet.thrift, in Thrift's compact protocol."""

from typing import Any

# Each record's fields in the order of their numbers, from 1. A dash is one that we never write.
_FIELDS = {
    "FileMetaData": "version schema num_rows row_groups - created_by column_orders",
    "SchemaElement": "type - repetition_type name num_children converted_type",
    "RowGroup": "columns total_byte_size num_rows",
    "ColumnChunk": "- file_offset meta_data",
    "ColumnMetaData": "type encodings path_in_schema codec num_values total_uncompressed_size total_compressed_size "
    "- data_page_offset - dictionary_page_offset statistics",
    "Statistics": "- - null_count - max_value min_value",
    "ColumnOrder": "type_order",
    "TypeDefinedOrder": "",
    "PageHeader": "type uncompressed_page_size compressed_page_size crc data_page_header - dictionary_page_header",
    "DataPageHeader": "num_values encoding definition_level_encoding repetition_level_encoding",
    "DictionaryPageHeader": "num_values encoding",
}
_INT, _LONG, _BYTES, _LIST, _RECORD = 5, 6, 8, 9, 12  # the protocol's numbers for the types


class Long(int):
    """An integer in a field of 64 bits. Any other has 32."""


class Record(bytes):
    """One record, ready to be written or to go into another."""


def record(kind: str, **fields: Any) -> Record:
    """A field that is None is left out."""
    names, parts, last = _FIELDS[kind].split(), [], 0
    for number, value in sorted((names.index(name) + 1, own) for name, own in fields.items() if own is not None):
        code, content = _typed(value)
        parts += [bytes([number - last << 4 | code]), content]
        last = number
    return Record(b"".join([*parts, b"\0"]))


def _typed(value: int | bytes | list[Any]) -> tuple[int, bytes]:
    if isinstance(value, Record):
        return _RECORD, value
    if isinstance(value, bytes):
        return _BYTES, varint(len(value)) + value
    if isinstance(value, int):
        return _LONG if isinstance(value, Long) else _INT, signed_varint(value)
    code, size = _typed(value[0])[0] if value else _RECORD, len(value)
    head = bytes([min(size, 15) << 4 | code]) + (varint(size) if size >= 15 else b"")
    return _LIST, head + b"".join(_typed(entry)[1] for entry in value)


def varint(number: int) -> bytes:
    """Seven bits to a byte, from the lowest. The eighth says that more follow."""
    return bytes([number]) if number < 128 else bytes([128 | number & 127]) + varint(number >> 7)


def signed_varint(number: int) -> bytes:
    """The sign goes into the lowest bit."""
    return varint(2 * number if number >= 0 else -2 * number - 1)
