id: sbfcast_ldpc_encoder
label: NR LDPC Encoder Definition
category: '[SBF Multicast]'
flags: [show_id, python]

parameters:
-   id: value
    label: Value
    dtype: raw
    default: '"ok"'
    hide: all
-   id: ndim
    label: Parallelism
    dtype: enum
    default: '0'
    options: ['0', '1', '2']
-   id: dim1
    label: Dimension 1
    dtype: int
    default: '1'
    hide: ${ 'none' if int(ndim) >= 1 else 'all' }
-   id: dim2
    label: Dimension 2
    dtype: int
    default: '1'
    hide: ${ 'none' if int(ndim) >= 2 else 'all' }
-   id: info_bits
    label: Block Bits
    dtype: int
    default: '8448'
-   id: rate
    label: Rate
    dtype: enum
    default: '"1/2"'
    options: ['"1/5"', '"1/4"', '"1/3"', '"2/5"', '"4/9"', '"1/2"', '"5/9"', '"3/5"', '"5/8"', '"2/3"', '"7/10"', '"11/15"', '"3/4"', '"7/9"', '"4/5"', '"5/6"']
    option_labels: [1/5, 1/4, 1/3, 2/5, 4/9, 1/2, 5/9, 3/5, 5/8, 2/3, 7/10, 11/15, 3/4, 7/9, 4/5, 5/6]
value: ${ value }

asserts:
- ${ 'Block Bits is from 80 to 8448, or to 3840 at rates of 1/4 and under.' and (80 <= info_bits <= (3840 if '1/4' in str(rate) or '1/5' in str(rate) else 8448)) }
- ${ 'Each dimension must be 1 or more.' and dim1 >= 1 and dim2 >= 1 }

templates:
    imports: from gnuradio import sbfcast
    var_make: |-
        % if int(ndim) == 0:
        self.${id} = ${id} = sbfcast.ldpc_encoder.make(${info_bits}, ${rate})
        % elif int(ndim) == 1:
        self.${id} = ${id} = [sbfcast.ldpc_encoder.make(${info_bits}, ${rate}) for _ in range(${dim1})]
        % else:
        self.${id} = ${id} = [[sbfcast.ldpc_encoder.make(${info_bits}, ${rate}) for _ in range(${dim2})] for _ in range(${dim1})]
        % endif

documentation: |-
    The LDPC code of 5G NR. Name this block's id in a stock FEC Encoder:
    streaming, tagged or async. It takes and gives unpacked bits.

    Parallelism: 0 makes one object, 1 a list for the threaded blocks, 2 a list of lists for
    the BER Curve Generator. Each FEC block needs a definition of its own.
    Block Bits: information bits in a codeword. Tagged and async packets may have any length from 40;
    they are split into codewords of at most this size.

file_format: 1
