id: sbfcast_ctc_decoder
label: Turbo Decoder Definition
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
    default: '960'
    options: [48, 72, 96, 144, 192, 216, 240, 288, 360, 384, 432, 480, 960, 1920, 2880, 3840, 4800]
-   id: rate
    label: Rate
    dtype: enum
    default: '"1/3"'
    options: ['"1/3"', '"1/2"', '"2/3"', '"3/4"']
    option_labels: [1/3, 1/2, 2/3, 3/4]
-   id: iterations
    label: Iterations
    dtype: int
    default: '10'
-   id: early_stop
    label: Early Stop
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
value: ${ value }

asserts:
- ${ 'The turbo code has only these sizes.' and info_bits in (48, 72, 96, 144, 192, 216, 240, 288, 360, 384, 432, 480, 960, 1920, 2880, 3840, 4800) }
- ${ 'Each dimension must be 1 or more.' and dim1 >= 1 and dim2 >= 1 }
- ${ 'Iterations must be from 1 to 1000.' and 1 <= iterations <= 1000 }

templates:
    imports: from gnuradio import sbfcast
    var_make: |-
        % if int(ndim) == 0:
        self.${id} = ${id} = sbfcast.ctc_decoder.make(${info_bits}, ${rate}, ${iterations}, ${early_stop})
        % elif int(ndim) == 1:
        self.${id} = ${id} = [sbfcast.ctc_decoder.make(${info_bits}, ${rate}, ${iterations}, ${early_stop}) for _ in range(${dim1})]
        % else:
        self.${id} = ${id} = [[sbfcast.ctc_decoder.make(${info_bits}, ${rate}, ${iterations}, ${early_stop}) for _ in range(${dim2})] for _ in range(${dim1})]
        % endif

documentation: |-
    The IEEE 802.16e convolutional turbo code. Name this block's id in a stock FEC Decoder:
    streaming, tagged or async. It takes float LLRs of any scale, positive for 1, and gives unpacked bits.

    Parallelism: 0 makes one object, 1 a list for the threaded blocks, 2 a list of lists for
    the BER Curve Generator. Each FEC block needs a definition of its own.
    Block Bits: information bits in a codeword. Tagged and async packets may have any length;
    they are split into codewords of at most this size.
    Iterations: the most that a codeword gets.
    Early Stop: finish a codeword once an iteration leaves no bit in doubt.

file_format: 1
