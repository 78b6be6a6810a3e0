; The sparse sums of transfers.py, on the CPU. cpu.py fills the structure.
; jit.py puts in the floating-point type and the width of a sum. A box is three starts and then three stops.

%Sum = type <WIDTH x REAL>
%Transfer = type {
  ptr, i64, i64,  ; 0: the target, its rows, and their length
  ptr, i64, i64,  ; 3: the same of the source
  ptr, ptr, ptr,  ; 6: the matrix: where each sum starts, its columns, and their weights
  ptr, i64,       ; 9: each sum's place in the target, and whether it adds to what is there
  i64, i64, i64,  ; 11: it acts on `count` rows from `first + cycle * stride` on: first, stride, count
  ptr, i64, ptr   ; 14: the first sum of each row of cells, the rows along the second axis, each sum's depth
}

; Does the sums that belong to the cells of a box.
define void @transfer(ptr %transfer, i64 %cycle, ptr %box) #0 {
start:
  %t = load %Transfer, ptr %transfer
  %b = load [6 x i32], ptr %box
  %x0 = extractvalue [6 x i32] %b, 0
  %y0 = extractvalue [6 x i32] %b, 1
  %z0 = extractvalue [6 x i32] %b, 2
  %x1 = extractvalue [6 x i32] %b, 3
  %y1 = extractvalue [6 x i32] %b, 4
  %z1 = extractvalue [6 x i32] %b, 5
  %target = extractvalue %Transfer %t, 0
  %target.rows = extractvalue %Transfer %t, 1
  %target.length = extractvalue %Transfer %t, 2
  %source = extractvalue %Transfer %t, 3
  %source.rows = extractvalue %Transfer %t, 4
  %source.length = extractvalue %Transfer %t, 5
  %starts = extractvalue %Transfer %t, 6
  %columns = extractvalue %Transfer %t, 7
  %weights = extractvalue %Transfer %t, 8
  %places = extractvalue %Transfer %t, 9
  %adds = extractvalue %Transfer %t, 10
  %first = extractvalue %Transfer %t, 11
  %stride = extractvalue %Transfer %t, 12
  %count = extractvalue %Transfer %t, 13
  %index = extractvalue %Transfer %t, 14
  %width = extractvalue %Transfer %t, 15
  %depths = extractvalue %Transfer %t, 16
  %adding = icmp ne i64 %adds, 0
  %later = mul i64 %cycle, %stride
  %row0 = add i64 %first, %later
  %row1 = add i64 %row0, %count
  br label %rows
rows:
  %row = phi i64 [%row0, %start], [%row.next, %row.done]
  %to.row = urem i64 %row, %target.rows
  %to.at = mul i64 %to.row, %target.length
  %to = getelementptr REAL, ptr %target, i64 %to.at
  %from.row = urem i64 %row, %source.rows
  %from.at = mul i64 %from.row, %source.length
  %from = getelementptr REAL, ptr %source, i64 %from.at
  br label %planes
planes:
  %x = phi i32 [%x0, %rows], [%x.next, %plane.done]
  %x.wide = sext i32 %x to i64
  %plane.at = mul i64 %x.wide, %width
  %plane = getelementptr i64, ptr %index, i64 %plane.at
  %sum0.at = getelementptr i64, ptr %plane, i32 %y0
  %sum1.at = getelementptr i64, ptr %plane, i32 %y1
  %sum0 = load i64, ptr %sum0.at
  %sum1 = load i64, ptr %sum1.at
  br label %sums
sums:
  %sum = phi i64 [%sum0, %planes], [%sum.next, %locate], [%sum.next, %deliver]
  %sum.next = add i64 %sum, 1
  %more.sums = icmp slt i64 %sum, %sum1
  br i1 %more.sums, label %locate, label %plane.done
locate:
  %z.at = getelementptr i32, ptr %depths, i64 %sum
  %z = load i32, ptr %z.at
  %below = icmp sge i32 %z, %z0
  %above = icmp slt i32 %z, %z1
  %within = and i1 %below, %above
  br i1 %within, label %begin, label %sums
begin:
  %entry0.at = getelementptr i64, ptr %starts, i64 %sum
  %entry1.at = getelementptr i64, ptr %starts, i64 %sum.next
  %entry0 = load i64, ptr %entry0.at
  %entry1 = load i64, ptr %entry1.at
  %place.at = getelementptr i64, ptr %places, i64 %sum
  %place = load i64, ptr %place.at
  %out = getelementptr REAL, ptr %to, i64 %place
  %old = load %Sum, ptr %out, align 1
  %base = select i1 %adding, %Sum %old, %Sum zeroinitializer
  br label %entries
entries:
  %entry = phi i64 [%entry0, %begin], [%entry.next, %gather]
  %total = phi %Sum [%base, %begin], [%total.next, %gather]
  %more.entries = icmp slt i64 %entry, %entry1
  br i1 %more.entries, label %gather, label %deliver
gather:
  %column.at = getelementptr i64, ptr %columns, i64 %entry
  %column = load i64, ptr %column.at
  %value.at = getelementptr REAL, ptr %from, i64 %column
  %value = load REAL, ptr %value.at
  %one = insertelement %Sum poison, REAL %value, i32 0
  %values = shufflevector %Sum %one, %Sum poison, <WIDTH x i32> zeroinitializer
  %weight.at = getelementptr %Sum, ptr %weights, i64 %entry
  %weight = load %Sum, ptr %weight.at, align 1
  %term = fmul %Sum %weight, %values
  %total.next = fadd %Sum %total, %term
  %entry.next = add i64 %entry, 1
  br label %entries
deliver:
  store %Sum %total, ptr %out, align 1
  br label %sums
plane.done:
  %x.next = add i32 %x, 1
  %more.planes = icmp slt i32 %x.next, %x1
  br i1 %more.planes, label %planes, label %row.done
row.done:
  %row.next = add i64 %row, 1
  %more.rows = icmp slt i64 %row.next, %row1
  br i1 %more.rows, label %rows, label %end
end:
  ret void
}
